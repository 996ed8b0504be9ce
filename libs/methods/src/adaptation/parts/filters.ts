import {
  add,
  blend,
  div,
  exp,
  filled,
  full,
  greater,
  largest,
  less,
  matMul,
  maximum,
  mean,
  mul,
  neg,
  not,
  reshape,
  smallest,
  softmax,
  stopGradient,
  sub,
  sum,
  type Tensor,
  type Value,
  where,
} from '@shiftwork/engine';
import { entropy } from '@shiftwork/learning';
import {
  at,
  family,
  fraction,
  methodDefiner,
  oneOrMany,
  positiveNumber,
} from '@shiftwork/protocol';
import { z } from 'zod';
import { asColumn, confidenceOf, indicator, OVER_ROWS, type Selection, unitRows } from './rows';

/** The weight of a batch in a running mean of probabilities. */
const NOVELTY = 0.1;

export interface Candidates {
  logits: Value;
  /** The entropy, or what stands in for it. */
  uncertainty: Value;
}

/** Decides how much each row counts in a loss. It may keep `usual`, a running mean of probabilities. */
export interface Filter {
  /** 0 drops a row. */
  weigh(rows: Candidates, usual: Value): Value;
  /** The next `usual`, which starts at zero. `kept` has the verdict of all filters together. */
  remember?(rows: Candidates, usual: Value, kept: Value): Value;
}

const defineFilter = methodDefiner<void, Filter>();

export const margin = positiveNumber
  .default(0.4)
  .describe('Rows count while their entropy is below this share of the largest possible.');

export const similarity = positiveNumber
  .optional()
  .describe('Rows count while their cosine to recent ones is below this. 0.4 for 10 classes.');

export function reliableRows(share: number, isWeighted: boolean): Filter {
  return {
    weigh({ logits, uncertainty }) {
      const threshold = share * Math.log(logits.dimension(1));
      const kept = indicator(less(uncertainty, threshold));
      return isWeighted ? mul(kept, exp(sub(threshold, uncertainty))) : kept;
    },
  };
}

/** A sure row has the cosine 1/sqrt(classes) with an even mean, so the limit must shrink alike. */
export function novelRows(limit?: number): Filter {
  return {
    weigh({ logits }, usual) {
      const threshold = limit ?? Math.max(0.05, 0.4 * Math.sqrt(10 / logits.dimension(1)));
      return indicator(less(cosinesTo(usual, logits), threshold));
    },
    remember({ logits }, usual, kept) {
      const count = sum(kept);
      const current = div(matMul(kept, softmax(logits)), maximum(count, 1));
      const next = where(isUnset(usual), current, blend(usual, current, NOVELTY));
      return where(greater(count, 0), next, usual);
    },
  };
}

export function confidentRows(threshold: number): Filter {
  return { weigh: ({ logits }) => indicator(greater(confidenceOf(logits), threshold)) };
}

export const diverseRows: Filter = {
  weigh({ logits }, usual) {
    const diversity = spanned(sub(1, cosinesTo(evenAtFirst(usual), logits)));
    const certainty = spanned(neg(entropy(logits)));
    const isDiverse = indicator(not(less(diversity, mean(diversity))));
    const hasRange = indicator(greater(mul(largest(diversity), largest(certainty)), 0));
    return mul(mul(isDiverse, hasRange), exp(mul(3, mul(diversity, certainty))));
  },
  remember: ({ logits }, usual) =>
    blend(evenAtFirst(usual), mean(softmax(logits), OVER_ROWS), NOVELTY),
};

export const filters = family([
  defineFilter({
    name: 'reliable',
    description: 'Rows of low entropy, as in EATA and SAR.',
    options: {
      margin,
      weighted: z.boolean().default(true).describe('Whether the surer of them count more.'),
    },
    create: (options) => reliableRows(options.margin, options.weighted),
  }),
  defineFilter({
    name: 'novel',
    description: 'Rows unlike those that were kept before, as in EATA.',
    options: { similarity },
    create: (options) => novelRows(options.similarity),
  }),
  defineFilter({
    name: 'diverse',
    description: "The batch's more unusual rows, weighted by that and by certainty, as in ROID.",
    options: {},
    create: () => diverseRows,
  }),
  defineFilter({
    name: 'confident',
    description: 'Rows whose largest probability is high.',
    options: { threshold: fraction.default(0.9).describe('The probability to exceed.') },
    create: ({ threshold }) => confidentRows(threshold),
  }),
  defineFilter({
    name: 'surest',
    description: "The batch's rows of lowest entropy.",
    options: { share: fraction.default(0.8).describe('The share that is kept.') },
    create: ({ share }) => ({
      weigh({ uncertainty }) {
        const ranks = sum(indicator(less(asColumn(uncertainty), uncertainty)), OVER_ROWS);
        return indicator(less(add(ranks, 0.5), share * uncertainty.size));
      },
    }),
  }),
]);

export const filterList = oneOrMany(z.array(filters.schema))
  .default([])
  .describe('Only rows that pass all of these are learned from.');

export function startFilters(chosen: readonly Filter[], classCount: number): Tensor[] {
  return chosen.map(() => filled([classCount], 0));
}

/** Applies filters together. `usuals` has each one's running mean. */
export function select(
  chosen: readonly Filter[],
  rows: Candidates,
  usuals: readonly Value[] = chosen.map(() => full([rows.logits.dimension(1)], 0)),
) {
  const verdicts = chosen.map((filter, index) => filter.weigh(rows, at(usuals, index)));
  const weights = stopGradient(verdicts.reduce(mul, full(rows.uncertainty.shape, 1)));
  const selection: Selection = { weights, kept: indicator(greater(weights, 0)) };
  const next = usuals.map(
    (usual, index) => at(chosen, index).remember?.(rows, usual, selection.kept) ?? usual,
  );
  return { selection, usuals: next };
}

function cosinesTo(usual: Value, logits: Value): Value {
  const direction = unitRows(reshape(usual, [1, -1]));
  return sum(mul(unitRows(softmax(logits)), direction), { axes: [1] });
}

function isUnset(usual: Value): Value {
  return not(greater(sum(usual), 0));
}

function evenAtFirst(usual: Value): Value {
  return where(isUnset(usual), 1 / usual.size, usual);
}

/** From 0 for the batch's least to 1 for its greatest. All are 0 if they are equal. */
function spanned(values: Value): Value {
  const above = sub(values, smallest(values));
  return div(above, maximum(largest(above), 1e-30));
}

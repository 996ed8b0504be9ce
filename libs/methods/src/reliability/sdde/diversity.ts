import {
  add,
  div,
  equal,
  gradient,
  integers,
  log,
  logSoftmax,
  logSumExp,
  maximum,
  mean,
  mul,
  reshape,
  softmax,
  stack,
  stopGradient,
  sub,
  sum,
  type Traced,
  type Value,
  watch,
  type WeightValues,
  where,
} from '@shiftwork/engine';
import { type Batch, entropy } from '@shiftwork/learning';
import { at, family, methodDefiner, nonNegativeNumber, range } from '@shiftwork/protocol';
import type { Ensemble } from './ensemble';
import { flatten, meanPairProduct, toUnitLength } from './maps';

const RIDGE = 1e-5;

/** How alike the members are on one batch, and how much that counts in the loss. */
export interface Penalty {
  weight: number;
  measure(batch: Traced<Batch>, weights: WeightValues): Value;
}

const defineDiversity = methodDefiner<Ensemble, Penalty | undefined>();

const weightOf = (preset: number) =>
  nonNegativeNumber.default(preset).describe("The penalty's weight in the loss.");

const saliency = defineDiversity({
  name: 'saliency',
  description: "SDDE: penalises the likeness of the members' Grad-CAM maps.",
  options: { weight: weightOf(0.005) },
  create: ({ weight }, ensemble) => ({
    weight,
    measure: (batch, weights) => ensemble.similarity(batch, weights),
  }),
});

const inputGradient = defineDiversity({
  name: 'input-gradient',
  description: "Penalises the cosine between the members' gradients at the input.",
  options: { weight: weightOf(0.005) },
  create: ({ weight }, { members }) => ({
    weight,
    measure(batch, weights) {
      const inputs = watch(batch.inputs);
      const slopes = members.map((one) => gradient(sum(one.logits(inputs, { weights })), inputs));
      return meanPairProduct(slopes.map(flatten).map(toUnitLength));
    },
  }),
});

const ncl = defineDiversity({
  name: 'ncl',
  description: 'Negative correlation learning: penalises departures from the mean that agree.',
  options: { weight: weightOf(0.1) },
  create: ({ weight }, ensemble) => ({
    weight,
    measure({ inputs }, weights) {
      const shares = ensemble.memberLogits(inputs, weights).map((logits) => softmax(logits));
      const center = stopGradient(div(shares.reduce(add), shares.length));
      return meanPairProduct(shares.map((own) => sub(own, center)));
    },
  }),
});

const adp = defineDiversity({
  name: 'adp',
  description: 'Adaptive diversity promotion: spreads the shares that go to wrong classes.',
  options: { weight: weightOf(0.1) },
  create: ({ weight }, ensemble) => ({
    weight,
    measure({ inputs, labels }, weights) {
      const all = ensemble.memberLogits(inputs, weights);
      const pooled = logSumExp(stack(all.map((logits) => logSoftmax(logits))), { axes: [0] });
      const volume = logDeterminant(gramOf(all.map((logits) => wrongShares(logits, labels))));
      return mean(sub(mul(-2, entropy(pooled)), mul(0.5, volume)));
    },
  }),
});

const none = defineDiversity({
  name: 'none',
  description: 'A plain deep ensemble, by the same loop.',
  options: {},
  create: () => undefined,
});

export const diversities = family([saliency, none, inputGradient, ncl, adp]);

/** At unit length. The label is masked before the softmax, as the rest underflow after it. */
function wrongShares(logits: Value, labels: Value): Value {
  const isLabel = equal(reshape(labels, [-1, 1]), integers(range(logits.dimension(1))));
  return toUnitLength(softmax(where(isLabel, -1e30, logits)));
}

/** Each entry holds one number for each row. */
function gramOf(vectors: Value[]): Value[][] {
  return vectors.map((left, row) =>
    vectors.map((right, column) =>
      add(sum(mul(left, right), { axes: [1] }), row === column ? RIDGE : 0),
    ),
  );
}

/** By elimination. Only rounding takes a pivot below the ridge. */
function logDeterminant([top = [], ...below]: Value[][]): Value {
  const pivot = maximum(at(top, 0), RIDGE);
  const rest = below.map((row) => {
    const factor = div(at(row, 0), pivot);
    return row.map((cell, column) => sub(cell, mul(factor, at(top, column)))).slice(1);
  });
  return rest.length === 0 ? log(pivot) : add(log(pivot), logDeterminant(rest));
}

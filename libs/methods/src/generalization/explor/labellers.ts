import type { Random } from '@shiftwork/random';
import {
  family,
  integerBetween,
  methodDefiner,
  nonNegativeNumber,
  positiveFraction,
  positiveNumber,
} from '@shiftwork/spec';
import { at, meanOf, range } from '@shiftwork/util';
import { type Forest, forestOf } from './forest';
import { type BinnedColumn, Grower } from './grower';

/** The part of the training table that one labeller sees. It holds both classes. */
export interface Sample {
  table: readonly BinnedColumn[];
  labels: Uint8Array;
  rows: readonly number[];
  columns: readonly number[];
  random: Random;
}

const defineLabeller = methodDefiner<Sample, Forest>();

const depth = (preset: number) =>
  integerBetween(1, 64).default(preset).describe('The most splits on a path.');

const boosting = defineLabeller({
  name: 'boosting',
  description: 'Gradient-boosted trees, with the defaults of XGBoost.',
  paper: {
    title: 'XGBoost: A Scalable Tree Boosting System',
    url: 'https://arxiv.org/abs/1603.02754',
  },
  options: {
    trees: integerBetween(1, 10_000)
      .default(40)
      .describe('Trees, each of which corrects those before it.'),
    depth: depth(6),
    shrinkage: positiveNumber.default(0.3).describe("Scales each tree's leaves."),
    l2: nonNegativeNumber.default(1).describe("The penalty on a leaf's value."),
    subsample: positiveFraction
      .default(0.8)
      .describe("The share of the labeller's rows that a tree sees."),
  },
  create(options, { table, labels, rows, columns, random }) {
    const positives = meanOf(rows.map((row) => at(labels, row)));
    const base = Math.log(positives / (1 - positives));
    const margins = new Float64Array(labels.length).fill(base);
    const [gradients, hessians] = [margins.slice(), margins.slice()];
    const grower = new Grower(
      table,
      { ...options, columns: () => columns },
      { gradients, hessians },
    );
    const treeRows = Math.ceil(options.subsample * rows.length);

    for (let round = 0; round < options.trees; round++) {
      for (const row of rows) {
        const probability = 1 / (1 + Math.exp(-at(margins, row)));
        gradients[row] = probability - at(labels, row);
        hessians[row] = probability * (1 - probability);
      }
      const valueAt = grower.grow(random.sample(rows, treeRows));
      rows.forEach((row) => (margins[row] = at(margins, row) + valueAt(row)));
    }
    return forestOf(grower.trees, base);
  },
});

/** On squared error, the gain is Gini's, and a leaf holds its share of positives less a half. */
function giniGrower({ table, labels }: Sample, depth: number, columns: () => readonly number[]) {
  const gradients = Float64Array.from(labels, (label) => 0.5 - label);
  const hessians = new Float64Array(labels.length).fill(1);
  return new Grower(table, { depth, l2: 0, shrinkage: 1, columns }, { gradients, hessians });
}

const forest = defineLabeller({
  name: 'forest',
  description: 'A random forest.',
  paper: { title: 'Random Forests', url: 'https://doi.org/10.1023/A:1010933404324' },
  options: {
    trees: integerBetween(1, 10_000)
      .default(100)
      .describe('Trees, each on rows drawn with replacement.'),
    depth: depth(32),
  },
  create(options, sample) {
    const { rows, columns, random } = sample;
    const offered = Math.floor(Math.sqrt(columns.length));
    const grower = giniGrower(sample, options.depth, () => random.sample(columns, offered));
    range(options.trees).forEach(() => grower.grow(rows.map(() => random.pick(rows))));
    return forestOf(grower.trees, 0);
  },
});

const tree = defineLabeller({
  name: 'tree',
  description: 'One decision tree.',
  options: { depth: depth(32) },
  create(options, sample) {
    const grower = giniGrower(sample, options.depth, () => sample.columns);
    grower.grow(sample.rows);
    return forestOf(grower.trees, 0);
  },
});

export const labellers = family([boosting, forest, tree]);

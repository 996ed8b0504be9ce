import { argsort, dot, softplus } from '@shiftwork/ml';
import { family, fraction, methodDefiner } from '@shiftwork/spec';
import { at, groupBy, InputError, range, sumOf } from '@shiftwork/util';
import { Matrix, solve } from 'ml-matrix';

// Section 3.5 of Bad-OOD: from the energy score to a probability, and the outliers that it keeps.

/** A map from the energy score to the probability that a row is in-distribution, as plain data. */
export type Calibration =
  | { form: 'beta'; a: number; b: number; c: number }
  | { form: 'steps'; scores: number[]; probabilities: number[] };

interface Scored {
  score: number;
  /** 1 for an in-distribution row, and 0 for an outlier. */
  label: number;
  weight: number;
}

/** The two sides weigh the same, whatever their sizes. */
export function balanced(inDistribution: number[], outliers: number[]): Scored[] {
  const side = (scores: number[], label: number) =>
    scores.map((score) => ({ score, label, weight: 0.5 / scores.length }));
  return [...side(inDistribution, 1), ...side(outliers, 0)];
}

const sigmoid = (value: number) => 1 / (1 + Math.exp(-value));

/** With s = sigmoid(score): ln s, -ln(1 - s) and 1. They stay exact where s rounds to 1. */
const betaFeatures = (score: number) => [-softplus(-score), softplus(score), 1];

/** Eqs. 7 and 8. */
export function probabilityOf(calibration: Calibration, score: number): number {
  if (calibration.form === 'steps') {
    const step = calibration.scores.findLastIndex((lowest) => lowest <= score);
    return at(calibration.probabilities, Math.max(0, step));
  }
  const { a, b, c } = calibration;
  return sigmoid(dot([a, b, c], betaFeatures(score)));
}

const MOST_STEPS = 100;
const MOST_HALVINGS = 30;

/** Keeps the fit finite where a threshold tells all the rows apart. */
const RIDGE = 1e-8;

/** Logistic regression on a few features, by Newton's method. A step is halved until it helps. */
function fitLogistic(scored: Scored[], featuresOf: (score: number) => number[]): number[] {
  const rows = scored.map((row) => ({ ...row, features: featuresOf(row.score) }));

  function lossAt(theta: number[]): number {
    const losses = rows.map(
      ({ features, label, weight }) => weight * softplus((1 - 2 * label) * dot(theta, features)),
    );
    return sumOf(losses) + (RIDGE * dot(theta, theta)) / 2;
  }

  function newtonStep(theta: number[]): number[] {
    const gradient = Matrix.columnVector(theta).mul(RIDGE);
    const hessian = Matrix.eye(theta.length).mul(RIDGE);
    for (const { features, label, weight } of rows) {
      const probability = sigmoid(dot(theta, features));
      const column = Matrix.columnVector(features);
      gradient.add(Matrix.mul(column, weight * (probability - label)));
      hessian.add(column.mmul(column.transpose()).mul(weight * probability * (1 - probability)));
    }
    return solve(hessian, gradient).to1DArray();
  }

  let theta = at(rows, 0).features.map(() => 0);
  for (let done = 0; done < MOST_STEPS; done++) {
    const [loss, step] = [lossAt(theta), newtonStep(theta)];
    const tries = range(MOST_HALVINGS).map((halvings) =>
      theta.map((value, index) => value - at(step, index) / 2 ** halvings),
    );
    const better = tries.find((tried) => lossAt(tried) < loss);
    if (!better) {
      break;
    }
    theta = better;
  }
  return theta;
}

/** A negative a or b would rank some rows backwards, so its feature is zeroed and the rest refitted. */
function fitBeta(rows: Scored[], kept = [1, 1, 1]): Calibration {
  const masked = (score: number) =>
    betaFeatures(score).map((value, index) => value * at(kept, index));
  const [a = 0, b = 0, c = 0] = fitLogistic(rows, masked);
  return a < 0 || b < 0 ? fitBeta(rows, kept.with(a < 0 ? 0 : 1, 0)) : { form: 'beta', a, b, c };
}

const defineCalibrator = methodDefiner<Scored[], Calibration>();

const beta = defineCalibrator({
  name: 'beta',
  description: 'Beta calibration of the sigmoid of the score, with three parameters.',
  paper: {
    title:
      'Beta calibration: a well-founded and easily implemented improvement on logistic calibration for binary classifiers',
    url: 'https://proceedings.mlr.press/v54/kull17a.html',
    code: 'https://github.com/betacal/python',
  },
  options: {},
  create: (_, rows) => fitBeta(rows),
});

const temperature = defineCalibrator({
  name: 'temperature',
  description: 'The sigmoid of the score over one temperature.',
  options: {},
  create(_, rows) {
    const [inverse = 0] = fitLogistic(rows, (score) => [score]);
    return { form: 'beta', a: Math.max(0, inverse), b: Math.max(0, inverse), c: 0 };
  },
});

const isotonic = defineCalibrator({
  name: 'isotonic',
  description: 'The rising staircase that fits best.',
  options: {},
  create(_, rows) {
    // Pools adjacent violators. A block starts at `score`, and `positive` of its weight is labelled 1.
    const blocks: { score: number; positive: number; weight: number }[] = [];
    const meanAt = (index: number) => at(blocks, index).positive / at(blocks, index).weight;
    const rising = rows.toSorted((first, second) => first.score - second.score);
    for (const [score, tied] of groupBy(rising, (row) => row.score)) {
      const positive = sumOf(tied.map((row) => row.label * row.weight));
      blocks.push({ score, positive, weight: sumOf(tied.map((row) => row.weight)) });
      while (blocks.length > 1 && meanAt(-2) >= meanAt(-1)) {
        const [earlier, last] = [at(blocks, -2), at(blocks, -1)];
        earlier.positive += last.positive;
        earlier.weight += last.weight;
        blocks.pop();
      }
    }
    const probabilities = range(blocks.length).map(meanAt);
    return { form: 'steps', scores: blocks.map(({ score }) => score), probabilities };
  },
});

export const calibrators = family([beta, temperature, isotonic]);

/** Too low a score marks junk, and too high a one an image that could pass for in-distribution. */
export const SELECTIONS = ['too-familiar', 'kept', 'too-strange'] as const;

export type Selection = (typeof SELECTIONS)[number];

/** The first detector's score of each candidate and, if that was calibrated, its probability. */
export interface PoolScores {
  scores: number[];
  probabilities?: number[];
}

const defineFilter = methodDefiner<PoolScores, Selection[]>();

/** `between` names the bounds, and `cure` says what to do where they keep nothing. */
function select(
  values: number[],
  { low, high }: { low: number; high: number },
  between: string,
  cure: string,
) {
  if (!values.some((value) => value >= low && value <= high)) {
    throw new InputError(`params.filter: No candidate lies between ${between}. ${cure}.`);
  }
  return values.map((value): Selection => {
    if (value < low) {
      return 'too-strange';
    }
    return value > high ? 'too-familiar' : 'kept';
  });
}

const quantiles = defineFilter({
  name: 'quantiles',
  description: 'Drops both ends of the pool by rank, which needs no calibration.',
  options: {
    low: fraction.default(0.115).describe('The quantile of the score below which it drops.'),
    high: fraction.default(0.885).describe('The quantile above which it drops.'),
  },
  create(band, { scores }) {
    const ranks = new Array<number>(scores.length);
    argsort(scores).forEach((candidate, rank) => (ranks[candidate] = (rank + 0.5) / scores.length));
    return select(ranks, band, `the quantiles ${band.low} and ${band.high}`, 'Widen them');
  },
});

const probabilityBand = defineFilter({
  name: 'band',
  description: "The paper's rule: keeps a band of the probability of being in-distribution.",
  options: {
    low: fraction.default(0.3).describe('The lowest probability that is kept.'),
    high: fraction.default(0.5).describe('The highest one.'),
  },
  create(band, { probabilities = [] }) {
    const below = probabilities.filter((probability) => probability < band.low).length;
    const between = `the probabilities ${band.low} and ${band.high} (${below} of ${probabilities.length} are below)`;
    return select(probabilities, band, between, 'Move the band, or choose "quantiles"');
  },
});

export const filters = family([quantiles, probabilityBand]);

import { at, family, groupBy, methodDefiner, sumOf } from '@shiftwork/protocol';
import { fitLogistic, type Observation, sigmoidOf, softplusOf } from './logistic';

/** A map from the energy score to the probability that a row is familiar, as plain data. */
export type Calibration =
  | { form: 'beta'; a: number; b: number; c: number }
  | { form: 'steps'; scores: number[]; probabilities: number[] };

export interface Scored {
  score: number;
  isFamiliar: boolean;
  weight: number;
}

const defineCalibrator = methodDefiner<Scored[], Calibration>();

/** With r = sigmoid(score): ln r and -ln(1 - r), which stay exact where r rounds to 1. */
const betaFeatures = (score: number) => [-softplusOf(-score), softplusOf(score), 1];

function observe(rows: Scored[], featuresOf: (score: number) => number[]): Observation[] {
  return rows.map(({ score, isFamiliar, weight }) => ({
    features: featuresOf(score),
    outcome: Number(isFamiliar),
    weight,
  }));
}

/** A negative slope would rank some rows backwards, so its feature is zeroed and the rest refitted. */
function fitBeta(rows: Scored[], kept = [1, 1, 1]): Calibration {
  const masked = (score: number) =>
    betaFeatures(score).map((value, index) => value * at(kept, index));
  const [a = 0, b = 0, c = 0] = fitLogistic(observe(rows, masked));
  if (a < 0 || b < 0) {
    return fitBeta(rows, kept.with(a < 0 ? 0 : 1, 0));
  }
  return { form: 'beta', a, b, c };
}

const beta = defineCalibrator({
  name: 'beta',
  description: 'Beta calibration of the sigmoid of the score, with three parameters.',
  options: {},
  create: (_, rows) => fitBeta(rows),
});

const temperature = defineCalibrator({
  name: 'temperature',
  description: 'The sigmoid of the score over one temperature.',
  options: {},
  create(_, rows) {
    const slope = Math.max(0, at(fitLogistic(observe(rows, (score) => [score])), 0));
    return { form: 'beta', a: slope, b: slope, c: 0 };
  },
});

interface Block {
  /** The lowest in it. */
  score: number;
  familiar: number;
  weight: number;
}

const shareOf = ({ familiar, weight }: Block) => familiar / weight;

const isotonic = defineCalibrator({
  name: 'isotonic',
  description: 'The rising staircase that fits best.',
  options: {},
  create(_, rows) {
    const blocks: Block[] = [];
    const rising = rows.toSorted((first, second) => first.score - second.score);
    for (const [score, tied] of groupBy(rising, (row) => row.score)) {
      const familiar = sumOf(tied.map((row) => Number(row.isFamiliar) * row.weight));
      pushPooling(blocks, { score, familiar, weight: sumOf(tied.map((row) => row.weight)) });
    }
    return {
      form: 'steps',
      scores: blocks.map(({ score }) => score),
      probabilities: blocks.map(shareOf),
    };
  },
});

/** Pools adjacent violators. */
function pushPooling(blocks: Block[], added: Block): void {
  const top = { ...added };
  for (let last = blocks.at(-1); last && shareOf(last) >= shareOf(top); last = blocks.at(-1)) {
    blocks.pop();
    top.score = last.score;
    top.familiar += last.familiar;
    top.weight += last.weight;
  }
  blocks.push(top);
}

export const calibrators = family([beta, temperature, isotonic]);

/** The two sides weigh the same, whatever their sizes. */
export function balanced(familiar: ArrayLike<number>, unfamiliar: ArrayLike<number>): Scored[] {
  const side = (scores: ArrayLike<number>, isFamiliar: boolean) =>
    Array.from(scores, (score) => ({ score, isFamiliar, weight: 0.5 / scores.length }));
  return [...side(familiar, true), ...side(unfamiliar, false)];
}

export function probabilityOf(calibration: Calibration, score: number): number {
  if (calibration.form === 'steps') {
    const step = calibration.scores.findLastIndex((lowest) => lowest <= score);
    return at(calibration.probabilities, Math.max(0, step));
  }
  const { a, b, c } = calibration;
  return sigmoidOf(-a * softplusOf(-score) + b * softplusOf(score) + c);
}

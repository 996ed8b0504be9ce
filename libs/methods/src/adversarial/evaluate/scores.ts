import type { Dataset } from '@shiftwork/data';
import type { Row } from '@shiftwork/kit';
import { at, entry, groupBy, mapValues, meanOf, type Summary } from '@shiftwork/protocol';
import type { Threat } from '../threat/ball';
import type { Verdicts } from './bench';

/** The standard normal's 97.5th percentile. */
const Z = 1.959964;

export interface Score {
  accuracy: number;
  low: number;
  high: number;
  rows: number;
}

export type Scores = Record<string, Score>;

/** The share of rows that passed, with Wilson's 95% interval, which also holds near 0 and 1. */
export function scoreOf(passed: readonly boolean[]): Score {
  const rows = passed.length;
  const accuracy = passed.filter(Boolean).length / rows;
  const prior = Z ** 2 / rows;
  const center = (accuracy + prior / 2) / (1 + prior);
  const reach = Math.sqrt(prior * accuracy * (1 - accuracy) + prior ** 2 / 4) / (1 + prior);
  return { accuracy, low: Math.max(0, center - reach), high: Math.min(1, center + reach), rows };
}

export function joinVerdicts(batches: readonly Verdicts[]): Verdicts {
  return mapValues(at(batches, 0), (_, path) => batches.flatMap((batch) => entry(batch, path)));
}

export function passedAll(tests: readonly boolean[][]): boolean[] {
  return at(tests, 0).map((_, row) => tests.every((passed) => passed[row]));
}

/** The worst cases that a test counts towards. */
function casesOf(path: string): string[] {
  const [defence, mode, attack] = path.split('/');
  if (mode === undefined) {
    return ['worst'];
  }
  return [...(attack === undefined ? [] : [`${defence}/${mode}`]), `${defence}/worst`];
}

/** Adds the worst cases, image by image: `worst`, and each defence's `transfer`, `adaptive` and `worst`. */
export function withWorstCases(verdicts: Verdicts): Verdicts {
  const members = Object.entries(verdicts).flatMap(([path, passed]) =>
    casesOf(path).map((name) => ({ name, passed })),
  );
  const cases = Object.fromEntries(groupBy(members, ({ name }) => name));
  const worst = mapValues(cases, (tests) => passedAll(tests.map(({ passed }) => passed)));
  return { ...verdicts, ...worst };
}

/** Each row records the budget, and the size of image at which it applied. */
export function scoreRows(scores: Scores, { norm, eps }: Threat, { shape }: Dataset): Row[] {
  const size = shape.slice(1).join('x');
  return Object.entries(scores).map(([test, score]) => ({ test, ...score, norm, eps, size }));
}

export function accuraciesOf(scores: Scores): Summary {
  const entries = Object.entries(scores).map(
    ([path, { accuracy }]) => [`${path}/accuracy`, accuracy] as const,
  );
  return Object.fromEntries(entries);
}

/** Each data set counts alike, whatever its size. */
export function meanAccuracies(sets: readonly Scores[]): Summary {
  const all = sets.map(accuraciesOf);
  return mapValues(at(all, 0), (_, key) => meanOf(all.map((summary) => entry(summary, key))));
}

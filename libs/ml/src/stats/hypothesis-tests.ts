import { upperTailOfF, upperTailOfT } from '@shiftwork/random/distributions';
import { at, meanOf, sumOf } from '@shiftwork/util';
import { sampleVariance } from 'simple-statistics';
import { argsort } from './numbers';

const LEAST_VARIANCE = 1e-12;

/** What the tests need to know of a sample of two or more numbers. */
export interface Group {
  count: number;
  mean: number;
  variance: number;
}

export function summarizeGroup(sample: readonly number[]): Group {
  const variance = Math.max(sampleVariance(sample), LEAST_VARIANCE);
  return { count: sample.length, mean: meanOf(sample), variance };
}

/** Welch's one-sided test: the p-value for "`near` has the smaller mean". */
export function welchTest(far: Group, near: Group): number {
  const errors = [far, near].map(({ variance, count }) => ({ error: variance / count, count }));
  const total = sumOf(errors.map(({ error }) => error));
  const freedom = total ** 2 / sumOf(errors.map(({ error, count }) => error ** 2 / (count - 1)));
  return upperTailOfT((far.mean - near.mean) / Math.sqrt(total), freedom);
}

/** Welch's analysis of variance: the p-value for "the means of two or more groups differ". */
export function welchAnova(groups: readonly Group[]): number {
  const weighted = groups.map((group) => ({ ...group, weight: group.count / group.variance }));
  const total = (term: (group: Group & { weight: number }) => number) => sumOf(weighted.map(term));
  const totalWeight = total(({ weight }) => weight);
  const centre = total(({ weight, mean }) => weight * mean) / totalWeight;
  const imbalance = total(({ weight, count }) => (1 - weight / totalWeight) ** 2 / (count - 1));
  const size = groups.length;
  const between = total(({ weight, mean }) => weight * (mean - centre) ** 2) / (size - 1);
  const f = between / (1 + (2 * (size - 2) * imbalance) / (size ** 2 - 1));
  return upperTailOfF(f, size - 1, (size ** 2 - 1) / (3 * imbalance));
}

/** The gap between the means, in units of the std of `near`. */
export function glassDelta(far: Pick<Group, 'mean'>, near: Group): number {
  return (far.mean - near.mean) / Math.sqrt(near.variance);
}

export function hedgesG(far: Group, near: Group): number {
  const count = far.count + near.count;
  const squares = (far.count - 1) * far.variance + (near.count - 1) * near.variance;
  return ((far.mean - near.mean) / Math.sqrt(squares / (count - 2))) * (1 - 3 / (4 * count - 9));
}

/** The two-stage Benjamini-Hochberg correction, at a false discovery rate. */
export function twoStageFdr(pValues: readonly number[], level: number): number[] {
  const count = pValues.length;
  const corrected = [...pValues];
  let least = 1;
  for (const [rank, index] of [...argsort(pValues).entries()].reverse()) {
    least = Math.min(least, (at(pValues, index) * count) / (rank + 1));
    corrected[index] = least;
  }
  const discoveries = corrected.filter((value) => value <= level).length;
  const shareOfNulls = discoveries < count ? (count - discoveries) / count : 1;
  return corrected.map((value) => value * shareOfNulls);
}

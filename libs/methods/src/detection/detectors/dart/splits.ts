import { at, sumOf } from '@shiftwork/protocol';
import { percentileOf } from '../../maths/ranks';

const TUKEY_FACTOR = 1.5;

/** Otsu's threshold: the cut with the most variance between its sides. Equal scores have none. */
export function otsuThreshold(scores: readonly number[]): number | undefined {
  const sorted = Float64Array.from(scores).sort();
  const total = sumOf(sorted);
  let best: { variance: number; threshold?: number } = { variance: 0 };
  let lowerTotal = 0;
  for (let lower = 1; lower < sorted.length; lower++) {
    const [last, next] = [at(sorted, lower - 1), at(sorted, lower)];
    lowerTotal += last;
    const upper = sorted.length - lower;
    const variance = lower * upper * (lowerTotal / lower - (total - lowerTotal) / upper) ** 2;
    if (next > last && variance > best.variance) {
      // Between neighbouring doubles, the midpoint may round down to the lower one.
      const middle = (last + next) / 2;
      best = { variance, threshold: middle > last ? middle : next };
    }
  }
  return best.threshold;
}

/** Whether each score lies on the upper side of Otsu's threshold, if there is one. */
export function splitByOtsu(scores: readonly number[]): boolean[] | undefined {
  const threshold = otsuThreshold(scores);
  return threshold === undefined ? undefined : scores.map((score) => score >= threshold);
}

/** Tukey's fence, beyond which a distance is an outlier. */
export function upperFence(distances: readonly number[]): number {
  const values = Float64Array.from(distances);
  const [first, third] = [percentileOf(values, 25), percentileOf(values, 75)];
  return third + TUKEY_FACTOR * (third - first);
}

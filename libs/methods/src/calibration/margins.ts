import type { Classes } from '@shiftwork/datasets';
import { floatsOf, type Tensor } from '@shiftwork/engine';
import { argsort } from '@shiftwork/ml';
import { normal } from '@shiftwork/random/distributions';
import { at, InputError, meanOf, range } from '@shiftwork/util';
import { extent, sampleStandardDeviation } from 'simple-statistics';

// With two classes, the first is called real and the second fake.

export function isFakeFirst({ names: [first = '', second = ''] }: Classes): boolean {
  return /fake/i.test(first) || /^[\d_]*real/i.test(second);
}

export function isBinary(logits: Tensor): boolean {
  return logits.shape[1] === 2;
}

/** For each row, the second logit less the first. It is positive where the row is called fake. */
export function marginsOf(logits: Tensor): number[] {
  if (!isBinary(logits)) {
    const fault = `It moves the threshold between two classes, and there are ${logits.shape[1]}`;
    throw new InputError(`${fault}. Use "temperature".`);
  }
  const values = floatsOf(logits);
  return range(values.length / 2).map((row) => at(values, 2 * row + 1) - at(values, 2 * row));
}

export function byClass(margins: readonly number[], labels: readonly number[]) {
  const ofClass = (wanted: number) => margins.filter((_, row) => labels[row] === wanted);
  return { real: ofClass(0), fake: ofClass(1) };
}

/** The best accuracy that any threshold has on these very rows. */
export function ceilingAccuracy(margins: readonly number[], labels: readonly number[]): number {
  const rising = argsort(margins);
  let correct = labels.filter((label) => label === 1).length;
  let best = correct;
  for (const [place, row] of rising.entries()) {
    correct += labels[row] === 0 ? 1 : -1;
    const isTied = margins[rising[place + 1] ?? -1] === margins[row];
    best = isTied ? best : Math.max(best, correct);
  }
  return best / margins.length;
}

/** A Gaussian kernel density estimate (Eq. 12), with Scott's bandwidth. */
export class Density {
  readonly bandwidth: number;

  /** `subject` names the samples in a refusal, as in "rows of class 0". */
  constructor(
    private readonly samples: readonly number[],
    subject: string,
  ) {
    if (!Density.suits(samples)) {
      const fault = `It needs two or more ${subject} whose logits differ`;
      throw new InputError(`${fault}. Give more rows: about 100 in all are enough.`);
    }
    this.bandwidth = sampleStandardDeviation(samples) * samples.length ** -0.2;
  }

  static suits(samples: readonly number[]): boolean {
    return new Set(samples).size > 1;
  }

  at(point: number): number {
    return meanOf(this.samples.map((sample) => normal.pdf(point, sample, this.bandwidth)));
  }

  shareBelow(point: number): number {
    return meanOf(this.samples.map((sample) => normal.cdf(point, sample, this.bandwidth)));
  }
}

/** Evenly spaced points from the smallest value to the largest. */
export function gridOver(values: readonly number[], points: number): number[] {
  const [low, high] = extent(values);
  return range(points).map((index) => low + ((high - low) * index) / (points - 1));
}

import { InputError, meanOf, range, sumOf } from '@shiftwork/protocol';
import { normal } from '../common/distributions';

/** A Gaussian kernel density estimate, with Scott's bandwidth. */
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
    const mean = meanOf(samples);
    const variance = sumOf(samples.map((sample) => (sample - mean) ** 2)) / (samples.length - 1);
    this.bandwidth = Math.sqrt(variance) * samples.length ** -0.2;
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

export function spanOf(values: readonly number[]): [low: number, high: number] {
  const low = values.reduce((least, value) => Math.min(least, value));
  return [low, values.reduce((most, value) => Math.max(most, value))];
}

/** Evenly spaced points from the smallest value to the largest. */
export function gridOver(values: readonly number[], points: number): number[] {
  const [low, high] = spanOf(values);
  return range(points).map((index) => low + ((high - low) * index) / (points - 1));
}

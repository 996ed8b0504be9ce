import { at, family, fraction, InputError, methodDefiner, range } from '@shiftwork/protocol';

/** Too low a score marks junk, and too high a one an image that could pass for familiar. */
export const VERDICTS = ['too-familiar', 'kept', 'too-strange'] as const;

export type Verdict = (typeof VERDICTS)[number];

export interface Judged {
  scores: number[];
  /** That each candidate is familiar, if the scores were calibrated. */
  probabilities?: number[];
}

const defineFilter = methodDefiner<Judged, Verdict[]>();

function verdictOn(value: number, low: number, high: number): Verdict {
  if (value < low) {
    return 'too-strange';
  }
  return value > high ? 'too-familiar' : 'kept';
}

const quantiles = defineFilter({
  name: 'quantiles',
  description: 'Drops both ends of the pool by rank, which needs no calibration.',
  options: {
    low: fraction.default(0.115).describe('The quantile of the score below which it drops.'),
    high: fraction.default(0.885).describe('The quantile above which it drops.'),
  },
  create({ low, high }, { scores }) {
    const rising = range(scores.length).sort(
      (first, second) => at(scores, first) - at(scores, second),
    );
    const ranks = new Map(rising.map((candidate, rank) => [candidate, rank]));
    const quantileOf = (candidate: number) => ((ranks.get(candidate) ?? 0) + 0.5) / scores.length;
    const verdicts = scores.map((_, candidate) => verdictOn(quantileOf(candidate), low, high));
    return requireSomeKept(verdicts, `the quantiles ${low} and ${high}`, 'Widen them');
  },
});

const band = defineFilter({
  name: 'band',
  description: "The paper's rule: keeps a band of the calibrated probability of being familiar.",
  options: {
    low: fraction.default(0.3).describe('The lowest probability that is kept.'),
    high: fraction.default(0.5).describe('The highest one.'),
  },
  create({ low, high }, { probabilities = [] }) {
    const verdicts = probabilities.map((probability) => verdictOn(probability, low, high));
    const below = verdicts.filter((verdict) => verdict === 'too-strange').length;
    const bounds = `the probabilities ${low} and ${high} (${below} of ${verdicts.length} are below)`;
    return requireSomeKept(verdicts, bounds, 'Move the band, or choose "quantiles"');
  },
});

export const filters = family([quantiles, band]);

function requireSomeKept(verdicts: Verdict[], bounds: string, cure: string): Verdict[] {
  if (!verdicts.includes('kept')) {
    throw new InputError(`params.filter: No candidate lies between ${bounds}. ${cure}.`);
  }
  return verdicts;
}

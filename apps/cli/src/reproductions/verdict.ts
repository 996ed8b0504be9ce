import { studentt } from '@shiftwork/random/distributions';
import { at, entry, meanOf } from '@shiftwork/util';
import { sampleStandardDeviation } from 'simple-statistics';
import type { Check } from './definition';
import type { Figures } from './record';

const CONFIDENCE = 0.95;

/** The worst comes first. */
const VERDICTS = ['not shown', 'within the spread', 'shown'] as const;

export type Verdict = (typeof VERDICTS)[number];

export interface Comparison {
  check: Check;
  column: string;
  rival: string;
  /** The row's figure less the rival's, for each seed. */
  differences: number[];
  verdict: Verdict;
}

export function compare(checks: Check[], figures: Figures): Comparison[] {
  return checks.flatMap((check) =>
    check.columns.flatMap((column) =>
      (check.above ?? check.below ?? []).map((rival) => {
        const theirs = entry(entry(figures, rival), check.in ?? column);
        const ours = entry(entry(figures, check.row), column);
        const differences = ours.map((figure, seed) => figure - at(theirs, seed));
        const leads = differences.map((one) => (check.above ? one : -one) - check.by);
        return { check, column, rival, differences, verdict: judge(leads) };
      }),
    ),
  );
}

/** A one-sided paired t-test in each direction. One seed has no spread, so its sign decides. */
export function judge(leads: number[]): Verdict {
  const { length } = leads;
  const error = length > 1 ? sampleStandardDeviation(leads) / Math.sqrt(length) : 0;
  const reach = error > 0 ? studentt.inv(CONFIDENCE, length - 1) * error : 0;
  const mean = meanOf(leads);
  if (mean > reach) {
    return 'shown';
  }
  return mean <= -reach ? 'not shown' : 'within the spread';
}

/** A claim is as good as its worst comparison. */
export function verdictOf(comparisons: Comparison[]): Verdict {
  return at(VERDICTS, Math.min(...comparisons.map(({ verdict }) => VERDICTS.indexOf(verdict))));
}

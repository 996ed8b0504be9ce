import type { Dataset } from '@shiftwork/datasets';
import type { Context } from '@shiftwork/job-runtime';
import { explaining } from '@shiftwork/util';
import type { Classifier } from '../models/classifier';
import type { Warn } from '../models/fit-data';
import { countRecordedRows } from '../models/row-record';

/** Where a job runs several methods, each refusal and warning says whose it is. */
const subjectOf = (label: string) => `The method "${label}"`;

export function explainingMethod<Result>(label: string, work: () => Result | Promise<Result>) {
  return explaining(subjectOf(label), work);
}

export function warningFor(label: string, { warn }: Context): Warn {
  return (message) => warn(`${subjectOf(label)}: ${message}`);
}

/** For sets that a classifier is scored on. One that is about to learn should be `havingSeen` its data. */
export function warnOfSeenRows(
  { trainedOn }: Classifier,
  scored: readonly (Dataset | undefined)[],
  warn: Warn,
): void {
  for (const dataset of scored.filter((given) => given !== undefined)) {
    const seen = countRecordedRows(trainedOn, dataset);
    if (seen > 0) {
      const fault = `The model was trained on ${seen} rows of ${dataset.name}, which flatters it`;
      warn(`${fault}. Keep the sets apart, as with "split" or "range".`);
    }
  }
}

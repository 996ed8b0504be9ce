import { type Dataset, rowsOf, subset } from '@shiftwork/data';
import type { AdapterContext } from '../adapter';

export const REFERENCE_BATCH = 64;

/** The methods that read the context's reference rows. A kind that offers them must give some. */
export const NEEDING_REFERENCE = ['eata', 'bbse'];

/** Measures something on the first reference rows, once, and only when it is first asked for. */
export function onReference<Result>(
  { reference }: AdapterContext,
  rows: number,
  measure: (data: Dataset) => Promise<Result>,
): () => Promise<Result> {
  let measured: Promise<Result> | undefined;
  return () => {
    if (!reference) {
      throw new Error('The kind gave no reference rows to a method that needs them');
    }
    measured ??= measure(subset(reference, rowsOf(reference).slice(0, rows)));
    return measured;
  };
}

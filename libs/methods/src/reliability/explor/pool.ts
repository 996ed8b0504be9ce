import type { Environment } from '@shiftwork/kit';
import { at, meanOf, range, type Summary } from '@shiftwork/protocol';
import { agreedPoints } from './expansion';
import type { ExplorKind } from './kind';

const CURE = 'Lower the shares in params.thresholds, or set params.filter to false';

/** The stretched points that the network learns from. `votes` has those of all points. */
export function poolOf(job: Environment<ExplorKind>, votes: Float64Array, rows: number) {
  const { filter, thresholds } = job.params;
  const points = filter ? agreedPoints(votes, rows, thresholds) : range(votes.length).slice(rows);
  const summary: Summary = { 'pool/rows': points.length };
  if (points.length > 0) {
    const share = meanOf(points.map((point) => Number(at(votes, point) > 0.5)));
    summary['pool/positiveShare'] = share;
    if (share === 0 || share === 1) {
      job.warn(`The stretched rows that were kept are all of one class. ${CURE}.`);
    }
  } else if (thresholds.length > 0) {
    job.warn(`The labellers agree on no stretched row, so the network saw none. ${CURE}.`);
  }
  return { points, summary };
}

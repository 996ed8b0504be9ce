import { chartOutput, type JobContext, type Row, tableOutput } from '@shiftwork/kit';
import { detectionMetrics } from '@shiftwork/learning';
import { flattenKeys, mapValues, meanOf, type Summary } from '@shiftwork/protocol';
import { meanSummary } from '../../common/mean-summary';
import { scoresIn } from '../panel';
import type { OodDetectKind } from './kind';
import { type TrialBatch, type Trials } from './trials';

/** Writes `batches` and `SET/timeline`, and gives the means of the batches' own metrics. */
export async function reportBatches(job: JobContext<OodDetectKind>, trials: Trials) {
  const tables: Row[][] = [];
  const summaries: Record<string, Summary> = {};
  for (const [set, byMethod] of Object.entries(trials)) {
    const measured = mapValues(byMethod, (trial) => trial.map(measureBatch));
    const rows = Object.entries(measured).flatMap(([method, batches]) =>
      batches.map((batch, index) => ({ set, method, batch: index + 1, ...batch })),
    );
    const points = rows
      .filter(({ oodRows }) => oodRows > 0)
      .map(({ method, batch, auroc }) => ({ method, batch, auroc }));
    const look = { title: `Each batch with ${set}`, x: 'batch', y: 'auroc', color: 'method' };
    await job.output('timeline', chartOutput(points, { ...look, mark: 'line' }), set);
    tables.push(rows);
    summaries[set] = flattenKeys(mapValues(measured, meanOverBatches));
  }
  await job.output('batches', tableOutput(tables.flat()));
  return { ...meanSummary(Object.values(summaries)), ...flattenKeys(summaries) };
}

/** A small OOD set leaves some batches without an unfamiliar row, and so without metrics. */
function measureBatch({ familiar, unfamiliar, measures }: TrialBatch) {
  const isMixed = unfamiliar.length > 0;
  const metrics = isMixed ? detectionMetrics(scoresIn(familiar), scoresIn(unfamiliar)) : undefined;
  const sizes = { familiarRows: familiar.length, oodRows: unfamiliar.length };
  return { auroc: metrics?.auroc, fpr95: metrics?.fpr95IdPositive, ...sizes, ...measures };
}

function meanOverBatches(batches: ReturnType<typeof measureBatch>[]): Summary {
  return {
    batchAuroc: meanOf(batches.flatMap(({ auroc }) => auroc ?? [])),
    batchFpr95: meanOf(batches.flatMap(({ fpr95 }) => fpr95 ?? [])),
  };
}

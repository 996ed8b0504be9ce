import { chartOutput, type Row, tableOutput } from '@shiftwork/job-runtime';
import { detectionMetrics, reportComparison, scoresOf, tally, withMeans } from '@shiftwork/ml';
import { labelOf, type Summary } from '@shiftwork/spec';
import {
  at,
  entry,
  flattenKeys,
  lookUp,
  mapInTurn,
  mapValues,
  meanOf,
  range,
} from '@shiftwork/util';
import { decisionRows, decisionSummary, type Thresholds } from '../decisions';
import { type Scored, scoresIn } from '../detector-set';
import type { Detector, RowScore } from '../detectors/detector';
import { ID_SET, type Job } from './kind';
import { BASELINES, type Loaded } from './load';

/** In AUROC. */
const SERIOUS_LOSS = 0.05;

/** A batch of the data, mixed with one OOD set. */
interface MixedBatch {
  id: RowScore[];
  ood: RowScore[];
  measures?: Record<string, number>;
}

/** By OOD set, and then by method. */
type MixedStreams = Record<string, Record<string, MixedBatch[]>>;

/** Writes the tables and charts of the test sets, and gives their summary. */
export async function report(
  job: Job,
  loaded: Loaded,
  scored: Record<string, Scored>,
  thresholds: Thresholds,
) {
  const { detectors, data } = loaded;
  const { batchSize, aupr } = job.params;
  const id = entry(scored, ID_SET);
  const streams: MixedStreams = await mapInTurn(loaded.ood, (_, set) =>
    mapInTurn(detectors.members, (detector, label) => {
      const ood = entry(entry(scored, set).scores, label);
      return follow(detector, mix(entry(id.scores, label), ood, batchSize));
    }),
  );
  const rowsOf = (set: string, label: string, side: 'id' | 'ood') =>
    entry(entry(streams, set), label).flatMap((batch) => batch[side]);

  const sets = [{ set: ID_SET, dataset: data, ...(await detectors.follow(id, batchSize)) }];
  for (const [set, dataset] of Object.entries(loaded.ood)) {
    const scores = mapValues(detectors.members, (_, label) => rowsOf(set, label, 'ood'));
    sets.push({ set, dataset, ...entry(scored, set), scores });
    // A method that follows streams scores the data anew beside each OOD set.
    const beside = mapValues(detectors.followers, (_, label) => rowsOf(set, label, 'id'));
    if (Object.keys(beside).length > 0) {
      sets.push({ set: `${set}/${ID_SET}`, dataset: data, ...id, scores: beside });
    }
  }
  const rows = sets.flatMap(({ set, dataset, ...own }) =>
    decisionRows(detectors.classifier, dataset, own, thresholds).map((row) => ({ set, ...row })),
  );
  await job.output('scores', tableOutput(rows));
  const summary = flattenKeys(
    Object.fromEntries(sets.map((own) => [own.set, decisionSummary(own, thresholds)])),
  );
  if (data.columns.class) {
    summary[`${ID_SET}/accuracy`] = scoresOf(tally(id.predictions)).accuracy;
  }
  if (!job.inputs.ood) {
    return summary;
  }

  const byMethod = mapValues(detectors.members, (_, label) => {
    const idBeside = mapValues(streams, (_, set) => scoresIn(rowsOf(set, label, 'id')));
    const ood = mapValues(streams, (_, set) => scoresIn(rowsOf(set, label, 'ood')));
    return { id: Object.values(idBeside).flat(), idBeside, ood };
  });
  const compared = await reportComparison(job, byMethod, aupr);
  findLosses(Object.values(loaded.methods), Object.keys(streams), compared).forEach(job.warn);
  return { ...compared, ...(loaded.isStream && (await reportBatches(job, streams))), ...summary };
}

/** Each batch has `batchSize` ID rows, and the same stretch of the OOD set. */
function mix(id: RowScore[], ood: RowScore[], batchSize: number): MixedBatch[] {
  const matching = (position: number) => Math.round((position * ood.length) / id.length);
  return range(Math.ceil(id.length / batchSize)).map((index) => {
    const [start, end] = [index * batchSize, (index + 1) * batchSize];
    return { id: id.slice(start, end), ood: ood.slice(matching(start), matching(end)) };
  });
}

async function follow(detector: Detector, batches: MixedBatch[]): Promise<MixedBatch[]> {
  const stream = batches.map(({ id, ood }) => ({
    rows: [...id, ...ood],
    isId: [...id.map(() => true), ...ood.map(() => false)],
  }));
  const followed = (await detector.follow?.(stream))?.map(({ rows, measures }, index) => {
    const count = at(batches, index).id.length;
    return { id: rows.slice(0, count), ood: rows.slice(count), measures };
  });
  return followed ?? batches;
}

/** Writes `batches` and `SET/timeline`, and gives the means of the batches' own metrics. */
async function reportBatches(job: Job, streams: MixedStreams): Promise<Summary> {
  const tables: Row[][] = [];
  const summaries = await mapInTurn(streams, async (byMethod, set) => {
    const measured = mapValues(byMethod, (batches) => batches.map(measureBatch));
    const rows = Object.entries(measured).flatMap(([method, batches]) =>
      batches.map((batch, index) => ({ set, method, batch: index + 1, ...batch })),
    );
    tables.push(rows);
    const points = rows
      .filter(({ oodRows }) => oodRows > 0)
      .map(({ method, batch, auroc }) => ({ method, batch, auroc }));
    const look = { title: `Each batch with ${set}`, x: 'batch', y: 'auroc', color: 'method' };
    await job.output('timeline', chartOutput(points, { ...look, mark: 'line' }), set);
    const means = mapValues(measured, (batches) => ({
      batchAuroc: meanOf(batches.flatMap(({ auroc }) => auroc ?? [])),
      batchFpr95: meanOf(batches.flatMap(({ fpr95 }) => fpr95 ?? [])),
    }));
    return flattenKeys(means);
  });
  await job.output('batches', tableOutput(tables.flat()));
  return withMeans(summaries);
}

/** A small OOD set leaves some batches without an OOD row, and so without metrics. */
function measureBatch({ id, ood, measures }: MixedBatch) {
  const metrics = ood.length > 0 ? detectionMetrics(scoresIn(id), scoresIn(ood)) : undefined;
  const sizes = { familiarRows: id.length, oodRows: ood.length };
  return { auroc: metrics?.auroc, fpr95: metrics?.fpr95IdPositive, ...sizes, ...measures };
}

/** Names each method that falls well below a score that it builds on, on some OOD set. */
export function findLosses(
  methods: Job['params']['methods'],
  sets: string[],
  summary: Summary,
): string[] {
  return methods.flatMap((method) => {
    const label = labelOf(method);
    const baselines = methods.filter(({ name }) => lookUp(BASELINES, method.name)?.includes(name));
    return sets.flatMap((set) => {
      const aurocOf = (own: string) => entry(summary, `${set}/${own}/auroc`);
      const better = baselines
        .map(labelOf)
        .find((own) => aurocOf(own) - aurocOf(label) > SERIOUS_LOSS);
      if (!better) {
        return [];
      }
      const scores = `its AUROC is ${aurocOf(label).toFixed(2)}, against ${aurocOf(better).toFixed(2)}`;
      return `"${label}" does worse than "${better}" on "${set}" with this model: ${scores}.`;
    });
  });
}

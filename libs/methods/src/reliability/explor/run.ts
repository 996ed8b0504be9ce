import type { Dataset } from '@shiftwork/data';
import { implement, type JobContext } from '@shiftwork/kit';
import { batchRows } from '@shiftwork/learning';
import {
  at,
  entry,
  flattenKeys,
  InputError,
  mapValues,
  prefixKeys,
  type Summary,
} from '@shiftwork/protocol';
import { meanSummary } from '../../common/mean-summary';
import { modelOutput } from '../../common/outputs';
import { warnOfSeenRows } from '../../common/seen-rows';
import { type ExplorKind, explorKind } from './kind';
import { fitLabellers } from './labelling';
import { learn } from './learn';
import { load } from './load';
import { meanLogitClassifier, wholeClassifier } from './models';
import { type Fitted, scoreCandidates, type Scores, untrainedNetwork } from './ranking';
import { rejectionMetrics } from './rejection';
import { precisionChart, rankingTable, splitByLabel } from './reports';
import { hasBothLabels } from './target';

type Job = JobContext<ExplorKind>;

const ROWS_PER_TASK = 2000;

async function scoreSet(job: Job, set: string, dataset: Dataset, fitted: Fitted): Promise<Scores> {
  const chunks = batchRows(dataset, ROWS_PER_TASK).map((rows) => ({ set, rows }));
  const parts: Scores[] = [];
  for await (const part of job.map(scoreCandidates, chunks, fitted)) {
    parts.push(part);
    job.progress(
      Math.min(parts.length * ROWS_PER_TASK, dataset.length),
      dataset.length,
      'candidates',
    );
  }
  const scores = mapValues(at(parts, 0), (_, name) => parts.flatMap((part) => entry(part, name)));
  const damaged = entry(scores, 'explor').findIndex(Number.isNaN);
  if (damaged >= 0) {
    const { row } = dataset.originOf(damaged);
    throw new InputError(`${dataset.name}: row ${row} got NaN as its score. Check its values.`);
  }
  return scores;
}

/** A set without labels of both sorts gets a ranking, but no metrics. */
async function rankSet(job: Job, set: string, fitted: Fitted): Promise<Summary | undefined> {
  const { candidates, target } = await job.once(load);
  const dataset = entry(candidates, set);
  const scores = await scoreSet(job, set, dataset, fitted);
  const labels = dataset.columns.class && target.labelsOf(dataset);
  await job.output('ranking', rankingTable(dataset, scores, labels), set);
  if (!labels) {
    return undefined;
  }
  if (!hasBothLabels(labels)) {
    job.warn(`${dataset.name} has rows of one class only, so it gets a ranking but no metrics.`);
    return undefined;
  }
  const byScore = mapValues(scores, (values) => splitByLabel(values, labels));
  await job.output('precision', precisionChart(byScore), set);
  return flattenKeys(mapValues(byScore, rejectionMetrics));
}

async function run(job: Job): Promise<Summary> {
  const loaded = await job.once(load);
  const { fitted, summary } = await learn(job, loaded);

  const network = untrainedNetwork(job, fitted.space).withWeights(fitted.imitator);
  const whole = wholeClassifier(loaded, fitted, network);
  await job.output('model', modelOutput(whole));
  const alone = await meanLogitClassifier(job.device, loaded, fitted, network);
  await job.output('model', modelOutput(alone), 'mean-logit');
  warnOfSeenRows(whole, Object.values(loaded.candidates), job.warn);

  const measured: Summary[] = [];
  for (const set of Object.keys(loaded.candidates)) {
    const metrics = await rankSet(job, set, fitted);
    if (metrics) {
      Object.assign(summary, prefixKeys(set, metrics));
      measured.push(metrics);
    }
  }
  return { ...summary, ...meanSummary(measured) };
}

export const explor = implement(explorKind, { tasks: [fitLabellers, scoreCandidates], run });

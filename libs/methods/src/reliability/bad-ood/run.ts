import { concatenate, type Dataset, rowsOf, subset } from '@shiftwork/data';
import { implement, type JobContext, jsonOutput } from '@shiftwork/kit';
import type { Classifier } from '@shiftwork/learning';
import { at, flattenKeys, mapValues, type Summary } from '@shiftwork/protocol';
import { modelOutput } from '../../common/outputs';
import { warnOfSeenRows } from '../../common/seen-rows';
import { Stages } from '../../common/stages';
import { warnOfRate } from '../options';
import { balanced, type Calibration, calibrators, probabilityOf } from './calibrators';
import { scorerOf, type Trained, trainDetector } from './detector';
import { filters } from './filters';
import { type BadOodKind, badOodKind } from './kind';
import { load } from './load';
import { gatherPool, type Group } from './pool';
import { type Candidate, compareModels, reportPool } from './reports';
import { synthesizeShard } from './synthesis';

type Job = JobContext<BadOodKind>;

/** Nothing, without real outliers. */
async function calibrate(
  job: Job,
  classifier: Classifier,
  label?: string,
): Promise<Calibration | undefined> {
  const { validation, outliers } = await job.once(load);
  if (!validation || !outliers) {
    return undefined;
  }
  const score = scorerOf(classifier, job.device);
  const rows = balanced(await score(validation), await score(outliers));
  const calibration = calibrators.create(job.params.calibration, rows);
  if (new Set(rows.map((row) => probabilityOf(calibration, row.score))).size === 1) {
    const fault = `The ${label ?? 'filtered'} model scores inputs.outliers no lower than familiar images`;
    job.warn(
      `${fault}, so its calibration is flat. Train longer, or give outliers that differ more.`,
    );
  }
  const file = jsonOutput('calibration.json', { version: 1, ...calibration });
  await job.output('calibration', file, label);
  return calibration;
}

async function judgeCandidates(
  job: Job,
  first: Classifier,
  pool: Dataset,
  groups: Group[],
): Promise<Candidate[]> {
  const scores = await scorerOf(first, job.device)(pool);
  const calibration = await calibrate(job, first, 'unfiltered');
  const probabilities = calibration && scores.map((score) => probabilityOf(calibration, score));
  const verdicts = filters.create(job.params.filter, { scores, probabilities });
  const names = groups.flatMap(({ name, images }) => rowsOf(images).map(() => name));
  return scores.map((score, position) => ({
    position,
    group: at(names, position),
    score,
    ...(probabilities && { probability: at(probabilities, position) }),
    verdict: at(verdicts, position),
  }));
}

async function trainBaselines(job: Job, stages: Stages, pool: Dataset, keptCount: number) {
  const drawn = subset(pool, job.random('subset').sampleIndices(pool.length, keptCount));
  const trained: Record<string, Trained> = {};
  for (const name of job.params.baselines) {
    trained[name] = await trainDetector(job, stages, name, name === 'random' ? drawn : undefined);
  }
  return trained;
}

/** Sets that the filter was tuned on, or that were learned from, cannot also test the result. */
async function warnOfLeaks(job: Job): Promise<void> {
  const { classifier, data, validation, outliers, candidates, test, ood } = await job.once(load);
  warnOfSeenRows(classifier.havingSeen(data), [validation], job.warn);
  let learner = classifier;
  for (const dataset of [data, outliers, outliers && validation, ...Object.values(candidates)]) {
    learner = dataset ? learner.havingSeen(dataset) : learner;
  }
  warnOfSeenRows(learner, [test, ...Object.values(ood)], job.warn);
}

async function run(job: Job): Promise<Summary> {
  const { classifier: original } = await job.once(load);
  if (job.inputs.model) {
    warnOfRate(job, job.params.optimizer);
  }
  await warnOfLeaks(job);
  const stages = await Stages.resume(job);
  const { groups, summary: ofSynthesis } = await gatherPool(job, stages);
  const pool = concatenate(groups.map(({ images }) => images));

  const unfiltered = await trainDetector(job, stages, 'unfiltered', pool);
  const candidates = await judgeCandidates(job, unfiltered.classifier, pool, groups);
  const ofPool = await reportPool(job, pool, candidates);
  const kept = candidates
    .filter(({ verdict }) => verdict === 'kept')
    .map(({ position }) => position);
  const filtered = await trainDetector(job, stages, 'filtered', subset(pool, kept));
  await calibrate(job, filtered.classifier);

  const all = { filtered, unfiltered, ...(await trainBaselines(job, stages, pool, kept.length)) };
  const models = mapValues(all, ({ classifier }) => classifier);
  for (const [name, classifier] of Object.entries(models)) {
    await job.output('model', modelOutput(classifier), name === 'filtered' ? '' : name);
  }
  return {
    ...ofSynthesis,
    ...ofPool,
    ...flattenKeys(mapValues(all, ({ summary }) => summary)),
    ...(await compareModels(job, { ...models, ...(job.inputs.model && { before: original }) })),
  };
}

export const badOod = implement(badOodKind, { tasks: [synthesizeShard], run });

import { subset } from '@shiftwork/datasets';
import { free } from '@shiftwork/engine';
import { defineTask, implement } from '@shiftwork/job-runtime';
import * as ml from '@shiftwork/ml';
import { rowsOutput } from '@shiftwork/ml/python';
import type { Summary } from '@shiftwork/spec';
import { at, entry, meanOf, prefixKeys, productOf } from '@shiftwork/util';
import { adapters } from '../adapters/adapters';
import { type Adapter, AdapterRun } from '../parts/adapter';
import { adaptKind, type Job } from './kind';
import { load, type Loaded } from './load';
import { MOST_PREDICTIONS, writeComparison, writeMethod } from './report';
import { type BatchRecord, finiteOf, MethodResult, type MethodRun } from './results';
import { rowsIn, type Span, type Timeline } from './timeline';
import { upgraded } from './upgrade';
import { warningsOf } from './warnings';

/** The methods meet after so many batches, so that curves grow and a checkpoint can be written. */
const BATCHES_PER_TASK = 32;

/** A written model's batch-norm statistics are those of this many rows at the stream's end. */
const RECENT_ROWS = 256;

/** Large images need fewer, since each pixel is a sample, and all go through the model at once. */
const RECENT_VALUES = RECENT_ROWS * 3 * 56 * 56;

const runBatches = defineTask({
  name: 'run-batches',
  setup: load,
  async run(loaded, from: { place: number; state: unknown }, batches: Span, job) {
    const { context, timeline, record } = loaded;
    const { label, adapter } = at(loaded.methods, from.place);
    const run = new AdapterRun(context, adapter, from.state);
    const entries: BatchRecord[] = [];
    for (const index of rowsIn(batches)) {
      const batch = at(timeline.batches, index);
      if (job.params.episodic && batch.start === batch.visit.start) {
        run.restart();
      }
      await job.device.scope(async () => {
        const inputs = await timeline.read(job.device, batch);
        entries.push(
          await record(label, index, () => run.step(inputs, job.random('batch', index))),
        );
      });
    }
    return { state: (await adapter.plainState?.()) ?? run.state, entries };
  },
});

async function runStream(job: Job, { methods, timeline, classifier }: Loaded) {
  const restored = await job.restore<MethodRun[]>();
  const runs: MethodRun[] =
    restored?.map((run) => upgraded(run, classifier)) ??
    methods.map(({ label, adapter }) => ({ method: label, state: adapter.start(), entries: [] }));
  const total = timeline.batches.length;
  for (let start = at(runs, 0).entries.length; start < total; start += BATCHES_PER_TASK) {
    const batches = { start, end: Math.min(start + BATCHES_PER_TASK, total) };
    const states = runs.map(({ state }, place) => ({ place, state }));
    let finished = 0;
    for await (const { state, entries } of job.map(runBatches, states, batches)) {
      const run = at(runs, finished++);
      free(run.state);
      run.state = state;
      run.entries.push(...entries);
      job.progress(start + Math.floor((entries.length * finished) / runs.length), total, 'batches');
    }
    reportCurves(job, runs, batches, timeline);
    await job.checkpoint(runs);
  }
  return runs;
}

function reportCurves(job: Job, runs: MethodRun[], batches: Span, timeline: Timeline): void {
  for (const batch of rowsIn(batches).filter((index) => timeline.isCurvePoint(index))) {
    const since = rowsIn({ start: batch + 1 - timeline.stride, end: batch + 1 });
    const points = runs.map(({ method, entries }) => {
      const hits = since.flatMap((index) => hitsOf(at(entries, index), index, timeline));
      return prefixKeys(method, finiteOf({ accuracy: meanOf(hits), ...at(entries, batch).curves }));
    });
    job.report(batch + 1, Object.assign({}, ...points) as Summary);
  }
}

function hitsOf({ columns }: BatchRecord, batch: number, timeline: Timeline): number[] {
  return rowsIn(at(timeline.batches, batch)).flatMap((row, offset) => {
    const label = timeline.knownLabelOf(row);
    return label === undefined ? [] : [Number(label === entry(columns, 'predicted')[offset])];
  });
}

async function writeModel(job: Job, loaded: Loaded, adapter: Adapter, run: MethodRun) {
  const { timeline, classifier } = loaded;
  const visit = at(timeline.visits, -1);
  const fitting = Math.max(job.params.batchSize, RECENT_VALUES / productOf(classifier.shape));
  const start = Math.max(visit.start, visit.end - Math.min(RECENT_ROWS, Math.floor(fitting)));
  const recent = await timeline.read(job.device, { visit, start, end: visit.end });
  const weights = adapter.adapted?.(run.state, recent);
  const adapted = weights && classifier.withWeights(await job.device.read(weights));
  if (adapted && ml.findDamagedWeight(adapted.model) !== undefined) {
    job.warn(`"${run.method}" writes no model, as its weights became NaN or infinite.`);
  } else if (adapted) {
    await job.output('model', ml.modelOutput(adapted), run.method);
  }
}

async function writeRows(job: Job, timeline: Timeline): Promise<void> {
  const batches = timeline.batches.map(({ visit, start, end }) => ({
    name: at(timeline.domains, start),
    data: subset(visit.data, rowsIn({ start: start - visit.start, end: end - visit.start })),
  }));
  await job.output('rows', await rowsOutput(job, 'batches', batches));
}

function warnOfData(job: Job, { classifier, data, timeline }: Loaded): void {
  if (!timeline.labels) {
    job.warn(`${data.name} has no labels, so it gets predictions but no scores.`);
  }
  if (ml.countRecordedRows(classifier.trainedOn, data) > 0) {
    job.warn(
      'The model was trained on rows of the stream, so all scores are too high. Give others.',
    );
  }
  if (timeline.rows > MOST_PREDICTIONS) {
    job.warn(`The tables of predictions hold only the first ${MOST_PREDICTIONS} rows.`);
  }
}

export const adapt = implement(adaptKind, {
  requires: { adapt: ml.classifierThat(), ...ml.checksOf('adapter', adapters) },
  tasks: [runBatches],
  async run(job) {
    const loaded = await job.once(load);
    warnOfData(job, loaded);
    const runs = await runStream(job, loaded);

    const results = runs.map((run) => new MethodResult(run.method, run.entries, loaded.timeline));
    const summary = await writeComparison(job, loaded, results);
    for (const [place, { adapter }] of loaded.methods.entries()) {
      const [run, result] = [at(runs, place), at(results, place)];
      // A learner starts from batch statistics, so bn-adapt is what it has without learning.
      const unlearned = results.filter(({ method }) => adapter.learner && method === 'bn-adapt');
      warningsOf(result, [at(results, 0), ...unlearned], adapter).forEach(job.warn);
      await writeMethod(job, loaded, result);
      await job.device.scope(() => writeModel(job, loaded, adapter, run));
      free(run.state);
    }
    if (job.params.writeRows) {
      await writeRows(job, loaded.timeline);
    }
    return summary;
  },
});

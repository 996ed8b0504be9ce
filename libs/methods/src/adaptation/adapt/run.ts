import { defineTask, implement, type JobContext } from '@shiftwork/kit';
import { countRecordedRows, findDamagedWeight } from '@shiftwork/learning';
import { at, entry, meanOf, prefixKeys, range, type Summary } from '@shiftwork/protocol';
import { modelOutput } from '../../common/outputs';
import { type AdaptKind, adaptKind } from './kind';
import { load, type Loaded } from './load';
import { finiteOf, Outcome } from './outcome';
import type { Entry } from './recorder';
import * as reports from './reports';
import { rowsIn, type Span, type Timeline } from './timeline';
import { warningsOf } from './warnings';

type Job = JobContext<AdaptKind>;

/** The methods meet after each leg, so that curves grow and a checkpoint can be written. */
const BATCHES_PER_LEG = 32;

/** A written model's batch-norm statistics are those of this many rows at the stream's end. */
const SETTLING_ROWS = 256;

interface Run {
  method: string;
  state: unknown;
  entries: Entry[];
}

const runLeg = defineTask({
  name: 'run-leg',
  setup: load,
  async run({ methods, timeline, recorder }, from: Omit<Run, 'entries'>, leg: Span, job) {
    const adapter = entry(methods, from.method);
    const entries: Entry[] = [];
    let { state } = from;
    for (const index of rowsIn(leg)) {
      const slot = at(timeline.batches, index);
      const startsAfresh = job.params.episodic && slot.start === slot.visit.start;
      const before = startsAfresh ? adapter.start() : state;
      const batch = { inputs: await timeline.read(slot), random: job.random('batch', index) };
      const taken = await recorder.record(from.method, index, () => adapter.step(before, batch));
      state = taken.state;
      entries.push(taken.entry);
    }
    return { state, entries };
  },
});

async function runStream(job: Job, { methods, labels, timeline }: Loaded): Promise<Run[]> {
  const runs =
    (await job.restore<Run[]>()) ??
    labels.map((method): Run => ({ method, state: entry(methods, method).start(), entries: [] }));
  const total = timeline.batches.length;
  for (let start = at(runs, 0).entries.length; start < total; start += BATCHES_PER_LEG) {
    const leg = { start, end: Math.min(start + BATCHES_PER_LEG, total) };
    const states = runs.map(({ method, state }) => ({ method, state }));
    let finished = 0;
    for await (const { state, entries } of job.map(runLeg, states, leg)) {
      const run = at(runs, finished++);
      run.state = state;
      run.entries.push(...entries);
      job.progress(start + Math.floor((entries.length * finished) / runs.length), total, 'batches');
    }
    reportCurves(job, runs, leg, timeline);
    await job.checkpoint(runs);
  }
  return runs;
}

function reportCurves(job: Job, runs: Run[], leg: Span, timeline: Timeline): void {
  for (const batch of rowsIn(leg).filter((index) => timeline.isCurvePoint(index))) {
    const since = rowsIn({ start: batch + 1 - timeline.stride, end: batch + 1 });
    const points = runs.map(({ method, entries }) => {
      const hits = since.flatMap((index) => hitsOf(at(entries, index), index, timeline));
      return prefixKeys(
        method,
        finiteOf({ accuracy: meanOf(hits), ...at(entries, batch).watched }),
      );
    });
    job.report(batch + 1, Object.assign({}, ...points) as Summary);
  }
}

function hitsOf({ columns }: Entry, batch: number, timeline: Timeline): number[] {
  return rowsIn(at(timeline.batches, batch)).flatMap((row, offset) => {
    const label = timeline.knownLabelOf(row);
    return label === undefined ? [] : [Number(label === entry(columns, 'predicted')[offset])];
  });
}

async function writeModel(job: Job, { methods, timeline, classifier }: Loaded, run: Run) {
  const visit = at(timeline.visits, -1);
  const start = Math.max(visit.start, visit.end - SETTLING_ROWS);
  const recent = await timeline.read({ visit, start, end: visit.end });
  const weights = await entry(methods, run.method).adapted?.(run.state, recent);
  const adapted = weights && classifier.withWeights(weights);
  if (adapted && findDamagedWeight(adapted.model) !== undefined) {
    job.warn(`"${run.method}" writes no model, as its weights became NaN or infinite.`);
  } else if (adapted) {
    await job.output('model', modelOutput(adapted), run.method);
  }
}

async function writeMethod(job: Job, { timeline, classifier }: Loaded, outcome: Outcome) {
  const { method } = outcome;
  await job.output('predictions', reports.predictionTable(outcome, timeline, classifier), method);
  if (timeline.labels) {
    await job.output('confusion', reports.confusionTable(outcome, timeline, classifier), method);
  }
  const mix = reports.mixChart(outcome, classifier);
  if (mix) {
    await job.output('mix', mix, method);
  }
}

async function writeComparison(job: Job, loaded: Loaded, outcomes: Outcome[], scores: Summary[]) {
  const { timeline, classifier } = loaded;
  await job.output('comparison', reports.comparisonTable(outcomes, scores, timeline));
  await job.output('domains', reports.domainTable(outcomes, timeline));
  await job.output('stream', reports.streamTable(timeline, classifier));
  if (timeline.labels) {
    await job.output('timeline', reports.accuracyChart(outcomes, timeline));
    await job.output('visits', reports.visitTable(outcomes, timeline));
  }
  if (outcomes.some(({ resets }) => resets > 0)) {
    await job.output('resets', reports.resetTable(outcomes, timeline));
  }
}

function warnOfData(job: Job, { classifier, data, timeline }: Loaded): void {
  if (!timeline.labels) {
    job.warn(`${data.name} has no labels, so it gets predictions but no scores.`);
  }
  if (countRecordedRows(classifier.trainedOn, data) > 0) {
    job.warn(
      'The model was trained on rows of the stream, so all scores are too high. Give others.',
    );
  }
  if (timeline.rows > reports.MOST_PREDICTIONS) {
    job.warn(`The tables of predictions hold only the first ${reports.MOST_PREDICTIONS} rows.`);
  }
}

export const adapt = implement(adaptKind, {
  tasks: [runLeg],
  async run(job) {
    const loaded = await job.once(load);
    const { timeline } = loaded;
    warnOfData(job, loaded);
    const runs = await runStream(job, loaded);

    const outcomes = runs.map(({ method, entries }) => new Outcome(method, entries, timeline));
    const source = at(outcomes, 0);
    const scores = outcomes.map((outcome) => outcome.summarize(range(timeline.rows), source));
    await writeComparison(job, loaded, outcomes, scores);
    const summary: Summary = { rows: timeline.rows, repeatedRows: reports.countRepeats(timeline) };
    for (const [index, outcome] of outcomes.entries()) {
      warningsOf(outcome, source, entry(loaded.methods, outcome.method)).forEach(job.warn);
      await writeMethod(job, loaded, outcome);
      await writeModel(job, loaded, at(runs, index));
      Object.assign(summary, prefixKeys(outcome.method, at(scores, index)));
    }
    return summary;
  },
});

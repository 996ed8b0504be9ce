import { implement, type JobContext, tableOutput } from '@shiftwork/kit';
import {
  at,
  entry,
  labelOf,
  mapValues,
  prefixKeys,
  range,
  type Summary,
} from '@shiftwork/protocol';
import { reportComparison } from '../detection/comparison';
import { type GraphDetectKind, graphDetectKind } from './kind';
import { load } from './load';
import type { Problem } from './problem/problem';
import { isMeasured, measure, methodScoresOf, nodeRows, overRepeats, thresholdOf } from './reports';
import { type Findings, groupsOf, problemOf, runTrial } from './trial';

type Job = JobContext<GraphDetectKind>;

async function runTrials(job: Job): Promise<Findings[]> {
  const trials = range(job.params.repeats).flatMap((repeat) =>
    groupsOf(job).map((_, group) => ({ group, repeat })),
  );
  const findings = (await job.restore<Findings[]>()) ?? [];
  job.progress(findings.length, trials.length, 'networks');
  for await (const found of job.map(runTrial, trials.slice(findings.length), null)) {
    findings.push(found);
    if (found.repeat === 0) {
      reportCurves(job, found);
    }
    job.progress(findings.length, trials.length, 'networks');
    await job.checkpoint(findings);
  }
  await job.checkpointNow(findings);
  return findings;
}

function reportCurves(job: Job, { methods, training }: Findings): void {
  for (const label of Object.keys(methods)) {
    training?.curve.forEach((losses, index) => job.report(index + 1, prefixKeys(label, losses)));
  }
}

/** The model, the verdicts and their threshold are those of the first repeat. */
async function reportMethod(job: Job, problem: Problem, label: string, repeats: Findings[]) {
  const { methods, training } = at(repeats, 0);
  const first = entry(methods, label);
  await job.output('scores', tableOutput(nodeRows(problem, first)), label);
  if (training) {
    await job.output('model', training.model, label);
  }
  const results = repeats.map((found) => measure(problem, label, entry(found.methods, label)));
  const rows = results.map((result, repeat) => ({
    method: label,
    repeat,
    epoch: at(repeats, repeat).training?.epoch,
    ...withoutLabel(result, label),
  }));
  const own = {
    threshold: thresholdOf(problem, first),
    ...(training && { epoch: training.epoch }),
  };
  return { first, rows, summary: { ...overRepeats(results), ...prefixKeys(label, own) } };
}

/** The means over the OOD sets, under the metrics' bare names. */
function withoutLabel(result: Summary, label: string): Summary {
  const own = Object.entries(result).filter(([key]) => key.startsWith(`${label}/`));
  return Object.fromEntries(own.map(([key, value]) => [key.slice(label.length + 1), value]));
}

async function run(job: Job): Promise<Summary> {
  const problem = problemOf(job, await job.once(load), 0);
  const findings = await runTrials(job);

  const reports: Record<string, Awaited<ReturnType<typeof reportMethod>>> = {};
  for (const label of job.params.methods.map(labelOf)) {
    const repeats = findings.filter(({ methods }) => Object.hasOwn(methods, label));
    reports[label] = await reportMethod(job, problem, label, repeats);
  }
  await job.output('repeats', tableOutput(Object.values(reports).flatMap(({ rows }) => rows)));
  if (isMeasured(problem)) {
    await reportComparison(
      job,
      mapValues(reports, ({ first }) => methodScoresOf(problem, first)),
    );
  }
  return Object.fromEntries(
    Object.values(reports).flatMap(({ summary }) => Object.entries(summary)),
  );
}

export const graphDetect = implement(graphDetectKind, { tasks: [runTrial], run });

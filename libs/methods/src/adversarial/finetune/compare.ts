import type { Weights } from '@shiftwork/engine';
import { defineTask, type JobContext, type Row, tableOutput } from '@shiftwork/kit';
import { batchRows } from '@shiftwork/learning';
import { entry, mapValues, prefixKeys, type Summary, sumOf } from '@shiftwork/protocol';
import { type Bench, examine, type Findings } from '../evaluate/bench';
import { benchOf } from '../evaluate/load';
import {
  accuraciesOf,
  joinVerdicts,
  meanAccuracies,
  scoreOf,
  scoreRows,
  type Scores,
  withWorstCases,
} from '../evaluate/scores';
import { warningsOf } from '../evaluate/warnings';
import { loadEncoderLearner } from './encoder-learner';
import type { AdversarialFinetuneKind } from './kind';
import { type Job, loadClassifierLearner } from './learner';
import { tunesEncoder } from './methods';

/** One validation set, with the weights of one stage. Those before training are the model's own. */
interface Sitting {
  name: string;
  stage: 'before' | 'after';
  weights: Weights;
}

export async function load(job: Job) {
  const encoder = tunesEncoder(job.params.method) ? job.inputs.model : undefined;
  const learner = await (encoder ? loadEncoderLearner(job, encoder) : loadClassifierLearner(job));
  const benches = new Map<string, Bench>();
  async function benchFor({ name, stage, weights }: Sitting): Promise<Bench> {
    const key = `${stage}/${name}`;
    const { dataset, classifier } = entry(learner.exams, name);
    const bench =
      benches.get(key) ??
      (await benchOf(job, job.params, job.params.validationAttacks, {
        name,
        dataset,
        classifier: classifier.withWeights(weights),
      }));
    // A bench that has run holds copies of the weights, so only the latest is kept.
    benches.clear();
    benches.set(key, bench);
    return bench;
  }
  // An attack that does not suit a set is refused now, not after training.
  for (const name of Object.keys(learner.exams)) {
    await benchFor({ name, stage: 'before', weights: {} });
  }
  return { learner, benchFor };
}

export const examineRows = defineTask({
  name: 'examine-rows',
  setup: load,
  async run({ benchFor }, rows: number[], sitting: Sitting): Promise<Findings> {
    return { ...(await examine(await benchFor(sitting), rows)), pictures: [] };
  },
});

async function score(job: JobContext<AdversarialFinetuneKind>, sitting: Sitting): Promise<Scores> {
  const bench = await (await job.once(load)).benchFor(sitting);
  const batches = batchRows(bench.dataset, job.params.batchSize);
  const findings: Findings[] = [];
  for await (const found of job.map(examineRows, batches, sitting)) {
    findings.push(found);
    job.progress(findings.length, batches.length, `batches ${sitting.stage} training`);
  }
  const verdicts = withWorstCases(joinVerdicts(findings.map((found) => found.verdicts)));
  for (const warning of warningsOf(
    bench,
    verdicts,
    sumOf(findings.map((found) => found.flatRows)),
  )) {
    job.warn(`${warning} This is ${sitting.stage} training.`);
  }
  return mapValues(verdicts, scoreOf);
}

/** Scores every validation set with the original weights and with the learned ones. */
export async function compare(job: JobContext<AdversarialFinetuneKind>, learned: Weights) {
  const { learner } = await job.once(load);
  const exams = Object.entries(learner.exams);
  const summary: Summary = {};
  if (exams.length === 0) {
    return summary;
  }
  const rows: Row[] = [];
  for (const stage of ['before', 'after'] as const) {
    const allScores: Scores[] = [];
    for (const [name, { dataset }] of exams) {
      const scores = await score(job, { name, stage, weights: stage === 'after' ? learned : {} });
      allScores.push(scores);
      Object.assign(summary, prefixKeys(name, prefixKeys(stage, accuraciesOf(scores))));
      const labels = { stage, data: dataset.name };
      rows.push(...scoreRows(scores, job.params, dataset).map((row) => ({ ...labels, ...row })));
    }
    Object.assign(summary, prefixKeys(stage, meanAccuracies(allScores)));
  }
  await job.output('comparison', tableOutput(rows));
  return summary;
}

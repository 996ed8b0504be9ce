import { isDeepStrictEqual } from 'node:util';
import type { Weights } from '@shiftwork/engine';
import { defineTask, type Row, tableOutput } from '@shiftwork/job-runtime';
import { batchRows, mapItems, meanSummary, withoutCheckpoints } from '@shiftwork/ml';
import type { Summary } from '@shiftwork/spec';
import { entry, flattenKeys, prefixKeys } from '@shiftwork/util';
import {
  createAttacks,
  evaluateBatch,
  type Evaluation,
  targetModelOf,
} from '../evaluate/evaluation';
import { accuraciesOf, correctnessOf, scoreRows, warningsOf } from '../evaluate/report';
import type { Env, Job } from './kind';
import { load } from './load';

/** A validation set, and the weights that differ from the original's. */
interface Request {
  name: string;
  weights: Weights;
}

/** Compiled passes hold copies of the weights, so only those of the latest request are kept. */
async function loadEvaluations(job: Env) {
  const { validation } = await job.once(load);
  let latest: { request: Request; evaluation: Evaluation } | undefined;
  return (request: Request): Evaluation => {
    if (!latest || !isDeepStrictEqual(latest.request, request)) {
      latest?.evaluation.model.passes.release();
      const { name, weights } = request;
      const { dataset, classifier } = entry(validation, name);
      const model = targetModelOf(job, classifier.withWeights(weights));
      const attacks = createAttacks(job, job.params.validationAttacks, classifier);
      latest = { request, evaluation: { name, dataset, model, attacks, defences: new Map() } };
    }
    return latest.evaluation;
  };
}

export const validateBatch = defineTask({
  name: 'validate-batch',
  setup: loadEvaluations,
  async run(evaluationFor, rows: number[], request: Request, task) {
    return { ...(await evaluateBatch(task, evaluationFor(request), rows)), pictures: [] };
  },
});

/** Attacks every validation set. Its summary has each set's accuracies, and their means. */
async function score(job: Job, weights: Weights, stage: string) {
  const evaluationFor = await job.once(loadEvaluations);
  const accuracies: [string, Summary][] = [];
  const rows: Row[] = [];
  const warnings: string[] = [];
  for (const name of Object.keys((await job.once(load)).validation)) {
    const evaluation = evaluationFor({ name, weights });
    const { dataset } = evaluation;
    const batches = await mapItems(
      withoutCheckpoints(job),
      batchRows(dataset, job.params.batchSize),
      { task: validateBatch, shared: { name, weights }, unit: `batches ${stage} training` },
    );
    const tests = correctnessOf(batches);
    accuracies.push([name, prefixKeys(stage, accuraciesOf(tests))]);
    const labels = { stage, data: dataset.name };
    rows.push(...scoreRows(tests, job.params, dataset).map((row) => ({ ...labels, ...row })));
    warnings.push(...warningsOf(evaluation, batches));
  }
  const means = meanSummary(accuracies.map(([, own]) => own));
  return { summary: { ...flattenKeys(Object.fromEntries(accuracies)), ...means }, rows, warnings };
}

/** What `keepBest` goes by: the worst case, as the mean over the sets. */
export async function validate(job: Job, weights: Weights): Promise<Summary> {
  const { summary } = await score(job, weights, 'during');
  return { 'validation/accuracy': entry(summary, 'during/worst/accuracy') };
}

/** Scores every validation set with the original weights and with the learned ones. */
export async function compare(job: Job, learned: Weights): Promise<Summary> {
  const summary: Summary = {};
  const rows: Row[] = [];
  for (const [stage, weights] of Object.entries({ before: {}, after: learned })) {
    const scored = await score(job, weights, stage);
    scored.warnings.forEach((warning) => job.warn(`${warning} This is ${stage} training.`));
    Object.assign(summary, scored.summary);
    rows.push(...scored.rows);
  }
  if (rows.length > 0) {
    await job.output('comparison', tableOutput(rows));
  }
  return summary;
}

/** The published weights are for a pretrained CLIP, and need not suit a smaller encoder. */
export function warnOfHeavyAttention({ params: { method }, warn }: Job, summary: Summary): void {
  const { 'train/loss': loss, 'train/classification': classification } = summary;
  if (!('attentionWeights' in method) || loss === undefined || classification === undefined) {
    return;
  }
  const attention = loss - classification;
  if (attention > classification) {
    const terms = `${attention.toPrecision(3)} against ${classification.toPrecision(3)}`;
    const cure = 'Lower params.method.attentionWeights';
    warn(`The attention terms outweigh the classification loss, by ${terms}. ${cure}.`);
  }
}

import { defineTask, imagesOutput, implement, tableOutput } from '@shiftwork/job-runtime';
import * as ml from '@shiftwork/ml';
import { labelOf, type Summary } from '@shiftwork/spec';
import {
  at,
  entry,
  explaining,
  inTurn,
  mapValues,
  prefixKeys,
  range,
  sumOf,
} from '@shiftwork/util';
import type { Attack } from '../attacks/attack';
import { underAttack } from '../defences/defence';
import { defences } from '../defences/defences';
import {
  type BatchResult,
  createAttacks,
  evaluateBatch,
  type Evaluation,
  targetModelOf,
} from './evaluation';
import { adversarialEvaluateKind, type Env, type Job } from './kind';
import { accuraciesOf, correctnessOf, scoreOf, scoreRows, warningsOf } from './report';

async function createDefences(job: Env, classifier: ml.Classifier) {
  const { adaptive, eot, norm, eps } = job.params;
  const context = { job, inputs: job.inputs, classifier, threat: new ml.Ball(norm, eps) };
  const created: Evaluation['defences'] = new Map();
  for (const chosen of job.params.defences) {
    await explaining(`The defence "${labelOf(chosen)}"`, async () => {
      const defence = await defences.create(chosen, context);
      const attacked = adaptive === 'none' ? undefined : underAttack(defence, adaptive, eot);
      created.set(labelOf(chosen), { defence, adaptive: attacked });
    });
  }
  return created;
}

async function load(job: Env): Promise<Evaluation[]> {
  const datasets = await ml.loadNamedDatasets(job, job.inputs.data, 'data');
  const classifier = await ml.loadClassifier(job, job.inputs, datasets);
  const model = targetModelOf(job, classifier);
  const attacks = createAttacks(job, job.params.attacks, classifier);
  return inTurn(Object.entries(datasets), async ([name, given]) => {
    const dataset = ml.imagesToAttack(given, classifier, job.params, job.warn);
    ml.warnOfSeenRows(classifier, [dataset], job.warn);
    const defences = await createDefences(job, ml.takingShape(classifier, dataset.shape));
    return { name, dataset, model, attacks, defences };
  });
}

/** What the defences that state a cost will spend at most. */
function logCosts(job: Job, { dataset, attacks, defences }: Evaluation): void {
  for (const [label, { defence, adaptive }] of defences) {
    if (defence.cost) {
      const drawsOf = ({ draws }: Attack) => (defence.isRandom && draws) || (adaptive?.draws ?? 0);
      const calls = sumOf([...attacks.values()].map((attack) => drawsOf(attack) * attack.calls));
      const perImage = 1 + attacks.size + (adaptive ? calls + attacks.size : 0);
      const total = (dataset.length * perImage * defence.cost.count).toLocaleString('en-US');
      job.log(`"${label}" takes up to ${total} ${defence.cost.unit} on ${dataset.name}.`);
    }
  }
}

/** One batch takes long enough to be a task. */
const attackBatch = defineTask({
  name: 'attack-batch',
  setup: load,
  run: (evaluations, { set, rows }: { set: number; rows: number[] }, _: null, task) =>
    evaluateBatch(task, at(evaluations, set), rows),
});

async function report(job: Job, evaluation: Evaluation, batches: BatchResult[]) {
  const { name, dataset } = evaluation;
  const tests = correctnessOf(batches);
  warningsOf(evaluation, batches).forEach(job.warn);
  const byImage = range(dataset.length).map((position) => ({
    row: dataset.originOf(position).row,
    ...mapValues(tests, (passed) => passed[position]),
  }));
  await job.output('comparison', tableOutput(scoreRows(tests, job.params, dataset)), name);
  await job.output('verdicts', tableOutput(byImage), name);
  await job.output('examples', imagesOutput(at(batches, 0).pictures, dataset.shape), name);

  const accuracies = accuraciesOf(tests);
  const summary: Summary = { ...accuracies, ...ml.describeThreat(job.params, dataset) };
  // The worst cases are the figures to quote, so they come with their intervals.
  for (const path of ['worst', ...[...evaluation.defences.keys()].map((own) => `${own}/worst`)]) {
    const { low, high } = scoreOf(entry(tests, path));
    Object.assign(summary, prefixKeys(path, { low, high }));
  }
  return { accuracies, summary: prefixKeys(name, summary) };
}

async function run(job: Job): Promise<Summary> {
  const evaluations = await job.once(load);
  evaluations.forEach((evaluation) => logCosts(job, evaluation));
  const batches = evaluations.flatMap(({ dataset }, set) =>
    ml.batchRows(dataset, job.params.batchSize).map((rows) => ({ set, rows })),
  );
  const results = await ml.mapItems(job, batches, {
    task: attackBatch,
    shared: null,
    unit: 'images',
    sizeOf: ({ rows }) => rows.length,
  });

  const summary: Summary = {};
  const accuracies: Summary[] = [];
  for (const [set, evaluation] of evaluations.entries()) {
    const own = results.filter((_, index) => at(batches, index).set === set);
    const reported = await report(job, evaluation, own);
    Object.assign(summary, reported.summary);
    accuracies.push(reported.accuracies);
  }
  // Each data set counts alike, whatever its size.
  return { ...summary, ...ml.meanSummary(accuracies) };
}

export const adversarialEvaluate = implement(adversarialEvaluateKind, {
  requires: ml.classifierThat(),
  tasks: [attackBatch],
  run,
});

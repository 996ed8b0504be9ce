import { dataInput, type Dataset } from '@shiftwork/datasets';
import { type Environment, implement, type JobContext, tableOutput } from '@shiftwork/job-runtime';
import * as ml from '@shiftwork/ml';
import { defineKind, oneOrNamed, type Summary } from '@shiftwork/spec';
import { entry, flattenKeys, mapInTurn, mapValues } from '@shiftwork/util';
import { z } from 'zod';

const kind = defineKind({
  name: 'evaluate',
  description: "Predict a data set, and measure a classifier's accuracy and calibration on it.",
  execution: 'compute',
  inputs: z.strictObject({
    model: ml.modelInput.describe('The classifier.'),
    data: oneOrNamed(dataInput).describe('A data set, or a map of names to several.'),
  }),
  params: z.strictObject({ batchSize: ml.batchSize(100) }),
  outputs: {
    predictions: { type: 'table', description: "Each row's predicted class and confidence." },
    classes: { type: 'table', description: 'Recall and precision for each class.' },
    reliability: { type: 'chart', description: 'Accuracy against confidence.' },
  },
});

type Job = JobContext<typeof kind>;
type Env = Environment<typeof kind>;

async function load(job: Env) {
  const given = await ml.loadNamedDatasets(job, job.inputs.data, 'data');
  const classifier = await ml.loadClassifier(job, job.inputs, given);
  const sets = mapValues(given, (dataset) => ml.fitData(dataset, classifier, job.warn));
  return { classifier, sets, forward: ml.compileLogits(job.device, classifier) };
}

const predictBatch = ml.defineBatchTask({
  name: 'predict-batch',
  setup: load,
  async run({ sets, forward }, { set, rows }, _: null, { device }) {
    const dataset = entry(sets, set);
    const logits = forward(await ml.Loader.streaming(device).inputs(dataset, rows));
    return ml.predictionsOn(dataset, await device.read(logits), rows);
  },
});

/** Data without labels gets predictions, but no scores. */
async function report(
  job: Job,
  name: string,
  dataset: Dataset,
  predictions: ml.Prediction[],
): Promise<Summary> {
  const { classifier } = await job.once(load);
  const table = tableOutput(ml.predictionRows(predictions, dataset, classifier));
  await job.output('predictions', table, name);
  if (!dataset.columns.class) {
    job.warn(`${dataset.name} has no labels, so it gets predictions but no scores.`);
    return {};
  }
  const counted = ml.tally(predictions);
  await job.output('classes', ml.classTable(predictions, classifier), name);
  await job.output('reliability', ml.reliabilityChart(counted), name);
  return { ...ml.scoresOf(counted) };
}

async function run(job: Job): Promise<Summary> {
  const { classifier, sets } = await job.once(load);
  ml.warnOfSeenRows(classifier, Object.values(sets), job.warn);
  const { batchSize } = job.params;
  const batches = await ml.mapDatasets(job, sets, { task: predictBatch, shared: null, batchSize });
  const scores = await mapInTurn(sets, (dataset, name) =>
    report(job, name, dataset, entry(batches, name).flat()),
  );
  return { ...flattenKeys(scores), ...ml.meanSummary(Object.values(scores)) };
}

export const evaluate = implement(kind, {
  requires: ml.classifierThat(),
  tasks: [predictBatch],
  run,
});

import { subset } from '@shiftwork/data';
import {
  defineTask,
  type Environment,
  implement,
  type JobContext,
  tableOutput,
} from '@shiftwork/kit';
import {
  predictAll,
  type Prediction,
  predictorOf,
  type Scores,
  scoresOf,
  tally,
} from '@shiftwork/learning';
import {
  entry,
  joinPath,
  meanOf,
  namedInputs,
  prefixKeys,
  range,
  type Summary,
} from '@shiftwork/protocol';
import { loadClassification } from '../common/load';
import { predictionRows } from '../common/outputs';
import { type EvaluateKind, evaluateKind } from './kind';
import { classTable, reliabilityChart } from './reports';

const BATCHES_PER_TASK = 5;

const pathOf = (name: string) => joinPath('data', name);

async function load(job: Environment<EvaluateKind>) {
  const named = Object.entries(namedInputs(job.inputs.data));
  const inputs = Object.fromEntries(named.map(([name, input]) => [pathOf(name), input]));
  const { classifier, datasets } = await loadClassification(job, job.inputs, inputs);
  return { classifier, datasets, predict: predictorOf(classifier, job.device) };
}

const predictChunk = defineTask({
  name: 'predict-chunk',
  setup: load,
  run({ datasets, predict }, start: number, name: string, { params }) {
    const dataset = entry(datasets, pathOf(name));
    const size = Math.min(params.batchSize * BATCHES_PER_TASK, dataset.length - start);
    const rows = range(size).map((offset) => start + offset);
    return predictAll(predict, subset(dataset, rows), params.batchSize);
  },
});

async function predictDataset(job: JobContext<EvaluateKind>, name: string, length: number) {
  const chunkSize = job.params.batchSize * BATCHES_PER_TASK;
  const starts = range(Math.ceil(length / chunkSize)).map((index) => index * chunkSize);
  const predictions: Prediction[] = [];
  for await (const chunk of job.map(predictChunk, starts, name)) {
    chunk.forEach((prediction) => predictions.push(prediction));
    job.progress(predictions.length, length, `${name} rows`.trim());
  }
  return predictions;
}

/** Data without labels gets predictions, but no scores. */
async function evaluateDataset(job: JobContext<EvaluateKind>, name: string) {
  const { classifier, datasets } = await job.once(load);
  const dataset = entry(datasets, pathOf(name));
  const predictions = await predictDataset(job, name, dataset.length);
  await job.output(
    'predictions',
    tableOutput(predictionRows(predictions, dataset, classifier)),
    name,
  );
  if (!dataset.columns.class) {
    job.warn(`${dataset.name} has no labels, so it gets predictions but no scores.`);
    return undefined;
  }
  const counted = tally(predictions);
  await job.output('classes', classTable(predictions, classifier), name);
  await job.output('reliability', reliabilityChart(counted), name);
  return scoresOf(counted);
}

function meanScores(all: Scores[]): Summary {
  const meanBy = (key: keyof Scores) => meanOf(all.map((scores) => scores[key]));
  return all.length > 0
    ? { accuracy: meanBy('accuracy'), nll: meanBy('nll'), ece: meanBy('ece') }
    : {};
}

export const evaluate = implement(evaluateKind, {
  tasks: [predictChunk],
  async run(job) {
    const summary: Summary = {};
    const allScores: Scores[] = [];
    for (const name of Object.keys(namedInputs(job.inputs.data))) {
      const scores = await evaluateDataset(job, name);
      if (scores) {
        Object.assign(summary, prefixKeys(name, scores));
        allScores.push(scores);
      }
    }
    return { ...summary, ...meanScores(allScores) };
  },
});

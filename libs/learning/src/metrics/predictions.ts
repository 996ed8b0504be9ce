import { type Dataset, labelsOf } from '@shiftwork/data';
import { type Device, floatsOf, type Tensor } from '@shiftwork/engine';
import { at, range, sumOf } from '@shiftwork/protocol';
import { batchRows, readInputs } from '../batches';
import type { Classifier } from '../models/classifier';

/** What a model said of one row. */
export interface Prediction {
  predicted: number;
  confidence: number;
  /** The true class, with the negative log of its probability, where the data has labels. */
  truth?: { label: number; loss: number };
}

/** From a batch of inputs to its logits. It may learn as it goes. */
export type Predictor = (inputs: Tensor) => Promise<Tensor>;

export function predictorOf(classifier: Classifier, device: Device): Predictor {
  return device.compile((inputs) => classifier.logits(inputs));
}

export function toPredictions(logits: Tensor, labels?: readonly number[]): Prediction[] {
  const values = floatsOf(logits);
  const classCount = at(logits.shape, 1);
  return range(at(logits.shape, 0)).map((row) => {
    const own = Array.from(values.subarray(row * classCount, (row + 1) * classCount));
    return toPrediction(own, labels?.[row]);
  });
}

function toPrediction(logits: number[], label: number | undefined): Prediction {
  const peak = logits.reduce((most, logit) => Math.max(most, logit));
  const total = sumOf(logits.map((logit) => Math.exp(logit - peak)));
  // A row of NaN has no largest logit, and counts as wrong.
  const prediction = { predicted: logits.indexOf(peak), confidence: 1 / total };
  if (label === undefined) {
    return prediction;
  }
  return { ...prediction, truth: { label, loss: Math.log(total) + peak - at(logits, label) } };
}

/** Predicts a data set batch by batch, in its order. */
export async function predictAll(predict: Predictor, dataset: Dataset, batchSize: number) {
  const predictions: Prediction[] = [];
  for (const rows of batchRows(dataset, batchSize)) {
    const labels = dataset.columns.class && labelsOf(dataset, rows);
    predictions.push(...toPredictions(await predict(await readInputs(dataset, rows)), labels));
  }
  return predictions;
}

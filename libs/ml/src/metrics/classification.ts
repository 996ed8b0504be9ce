import { type Dataset, labelsOf } from '@shiftwork/datasets';
import type { Tensor } from '@shiftwork/engine';
import { at, meanOf, range, sumOf } from '@shiftwork/util';
import { countRows, rowOf } from '../batches/rows';

/** What a model said of one row. */
export interface Prediction {
  predicted: number;
  confidence: number;
  /** The true class, with the negative log of its probability, where the data has labels. */
  truth?: { label: number; loss: number };
}

export function toPredictions(logits: Tensor, labels?: readonly number[]): Prediction[] {
  return range(countRows(logits)).map((row) => toPrediction(rowOf(logits, row), labels?.[row]));
}

/** Of some rows of a data set, by default all, with any labels that it has. */
export function predictionsOn(dataset: Dataset, logits: Tensor, rows?: readonly number[]) {
  return toPredictions(logits, dataset.columns.class && labelsOf(dataset, rows));
}

function toPrediction(logits: Float32Array, label: number | undefined): Prediction {
  let peak = -Infinity;
  for (const logit of logits) {
    peak = Math.max(peak, logit);
  }
  let total = 0;
  for (const logit of logits) {
    total += Math.exp(logit - peak);
  }
  // A row of NaN has no largest logit, and counts as wrong.
  const prediction = { predicted: logits.indexOf(peak), confidence: 1 / total };
  if (label === undefined) {
    return prediction;
  }
  return { ...prediction, truth: { label, loss: Math.log(total) + peak - at(logits, label) } };
}

const BINS = 15;

/** Sums over the rows whose confidence lies in one interval (low, high]. */
interface Bin {
  rows: number;
  correct: number;
  confidence: number;
}

/** Sums from which scores follow. Tallies of parts add up to that of the whole. */
export interface Tally {
  rows: number;
  correct: number;
  loss: number;
  bins: Bin[];
}

/** Rows without labels are left out. */
export function tally(predictions: readonly Prediction[]): Tally {
  const result = emptyTally();
  for (const { predicted, confidence, truth } of predictions) {
    if (truth) {
      const correct = Number(predicted === truth.label);
      const bin = result.bins[Math.ceil(confidence * BINS) - 1] ?? at(result.bins, 0);
      addToBin(bin, { rows: 1, correct, confidence });
      result.rows += 1;
      result.correct += correct;
      result.loss += truth.loss;
    }
  }
  return result;
}

export function tallyLogits(logits: Tensor, labels: readonly number[]): Tally {
  return tally(toPredictions(logits, labels));
}

export function addTallies(parts: readonly Tally[]): Tally {
  const result = emptyTally();
  for (const part of parts) {
    result.rows += part.rows;
    result.correct += part.correct;
    result.loss += part.loss;
    result.bins.forEach((bin, index) => addToBin(bin, at(part.bins, index)));
  }
  return result;
}

/** Accuracy, negative log-likelihood, and expected calibration error over 15 equal bins. */
export function scoresOf({ rows, correct, loss, bins }: Tally) {
  const gaps = bins.map((bin) => Math.abs(bin.correct - bin.confidence));
  return { accuracy: correct / rows, nll: loss / rows, ece: sumOf(gaps) / rows };
}

export type Scores = ReturnType<typeof scoresOf>;

function emptyTally(): Tally {
  const bins = range(BINS).map(() => ({ rows: 0, correct: 0, confidence: 0 }));
  return { rows: 0, correct: 0, loss: 0, bins };
}

function addToBin(bin: Bin, added: Bin): void {
  bin.rows += added.rows;
  bin.correct += added.correct;
  bin.confidence += added.confidence;
}

/** The mean squared distance of the probabilities from the label's one-hot vector, from 0 to 2. */
export function brierScore(logits: Tensor, labels: readonly number[]): number {
  const distances = labels.map((label, row) => {
    const own = Array.from(rowOf(logits, row));
    const peak = own.reduce((most, logit) => Math.max(most, logit));
    const weights = own.map((logit) => Math.exp(logit - peak));
    const total = sumOf(weights);
    return sumOf(weights.map((weight, index) => (weight / total - Number(index === label)) ** 2));
  });
  return meanOf(distances);
}

/** Accuracy, NLL, ECE and the Brier score of labelled rows. */
export function scoreLogits({ logits, labels }: { logits: Tensor; labels: number[] }) {
  return { ...scoresOf(tallyLogits(logits, labels)), brier: brierScore(logits, labels) };
}

import {
  argMax,
  cast,
  div,
  equal,
  integers,
  largest,
  logSoftmax,
  logSumExp,
  maximum,
  mul,
  neg,
  reshape,
  softmax,
  sqrt,
  square,
  sum,
  type Value,
} from '@shiftwork/engine';
import { range } from '@shiftwork/protocol';

// Expressions on a batch of [rows, classes] or [rows, features].

export const OVER_ROWS = { axes: [0] };
export const WITHIN_ROWS = { axes: [1], keep: true };

/** 1 where a condition holds, and 0 elsewhere. */
export function indicator(condition: Value): Value {
  return cast(condition, 'float32');
}

export function asColumn(vector: Value): Value {
  return reshape(vector, [-1, 1]);
}

/** The floor keeps a row of zeros, and its gradient, finite. */
export function rowLengths(rows: Value): Value {
  return sqrt(maximum(sum(square(rows), WITHIN_ROWS), 1e-24));
}

export function unitRows(rows: Value): Value {
  return div(rows, rowLengths(rows));
}

export function confidenceOf(logits: Value): Value {
  return largest(softmax(logits), { axes: [1] });
}

/** The logits, as one row, of the rows' mean probabilities. */
export function meanPrediction(logits: Value): Value {
  return logSumExp(logSoftmax(logits), { ...OVER_ROWS, keep: true });
}

export function oneHot(labels: Value, classCount: number): Value {
  return indicator(equal(asColumn(labels), integers(range(classCount))));
}

export function hardTargets(scores: Value): Value {
  return oneHot(argMax(scores), scores.dimension(1));
}

/** Every loss is a sum over the classes, so any of them can be weighted by class. */
export function sumOverClasses(terms: Value, classWeights?: Value): Value {
  return sum(classWeights ? mul(terms, classWeights) : terms, { axes: [1] });
}

export function softCrossEntropy(targets: Value, logits: Value, classWeights?: Value): Value {
  return neg(sumOverClasses(mul(targets, logSoftmax(logits)), classWeights));
}

export function weightedEntropy(logits: Value, classWeights?: Value): Value {
  return softCrossEntropy(softmax(logits), logits, classWeights);
}

/** The sum of the weighted rows, over the number of those whose weight is not 0. */
export function meanOfKept(losses: Value, { weights, kept }: Selection): Value {
  return div(sum(mul(losses, weights)), maximum(sum(kept), 1));
}

/** Constants for the gradient, with a number for each row. */
export interface Selection {
  weights: Value;
  /** 1 where the weight is above 0. */
  kept: Value;
}

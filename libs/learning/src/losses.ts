import {
  argMax,
  cast,
  equal,
  exp,
  logSoftmax,
  mul,
  neg,
  pick,
  reshape,
  sum,
  type Value,
} from '@shiftwork/engine';

// Each gives one number for each row.

export function crossEntropy(logits: Value, labels: Value): Value {
  const ofLabel = pick(logSoftmax(logits), 1, reshape(labels, [-1, 1]));
  return neg(reshape(ofLabel, [-1]));
}

export function entropy(logits: Value): Value {
  const logProbabilities = logSoftmax(logits);
  return neg(sum(mul(exp(logProbabilities), logProbabilities), { axes: [1] }));
}

/** 1 where the largest logit is the label's, and 0 elsewhere. */
export function hits(logits: Value, labels: Value): Value {
  return cast(equal(argMax(logits), labels), 'float32');
}

import { exp, logSoftmax, mean, mul, sub, sum, type Value } from '@shiftwork/engine';

/** The batch's mean of KL(softmax(reference) || softmax(logits)). */
export function divergence(reference: Value, logits: Value): Value {
  const expected = logSoftmax(reference);
  return mean(sum(mul(exp(expected), sub(expected, logSoftmax(logits))), { axes: [1] }));
}

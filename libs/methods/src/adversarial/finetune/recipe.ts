import { exp, logSoftmax, mean, mul, sub, sum, type Value } from '@shiftwork/engine';
import type { TrainingPass } from '@shiftwork/learning';

/** One batch, as a method sees it. */
export interface Step {
  images: Value;
  labels: Value;
  pass: TrainingPass;
  /** The images within eps that raise a loss most, as constants. */
  attack(lossAt: (points: Value) => Value): Value;
}

/** What a method minimises, and any terms of it or other means to watch. */
export type Recipe = (step: Step) => { loss: Value } & Record<string, Value>;

/** The batch's mean of KL(softmax(reference) || softmax(logits)). */
export function divergence(reference: Value, logits: Value): Value {
  const expected = logSoftmax(reference);
  return mean(sum(mul(exp(expected), sub(expected, logSoftmax(logits))), { axes: [1] }));
}

import {
  add,
  argMax,
  div,
  equal,
  integers,
  largest,
  mul,
  neg,
  pick,
  relu,
  reshape,
  sub,
  type Value,
  where,
} from '@shiftwork/engine';
import { crossEntropy } from '@shiftwork/learning';
import { range } from '@shiftwork/protocol';

/** What an attack raises, for each row. An untargeted loss ignores the targets. */
export type AttackLoss = (logits: Value, labels: Value, targets: Value) => Value;

const CONFIDENCE = 50;
const BELOW_ANY_LOGIT = -1e30;

function logitOf(logits: Value, classes: Value): Value {
  return reshape(pick(logits, 1, reshape(classes, [-1, 1])), [-1]);
}

function without(logits: Value, classes: Value): Value {
  const isHidden = equal(integers(range(logits.dimension(1))), reshape(classes, [-1, 1]));
  return where(isHidden, BELOW_ANY_LOGIT, logits);
}

const best = (logits: Value) => largest(logits, { axes: [1] });

const withoutBest = (logits: Value) => without(logits, argMax(logits));

/** How far the label's logit is ahead of all others. */
export function margin(logits: Value, labels: Value): Value {
  return sub(logitOf(logits, labels), best(without(logits, labels)));
}

export const crossEntropyLoss: AttackLoss = crossEntropy;

/** "Towards Evaluating the Robustness of Neural Networks" */
export const carliniWagnerLoss: AttackLoss = (logits, labels) =>
  neg(relu(add(margin(logits, labels), CONFIDENCE)));

/** The difference of logits ratio, which no shift or scale of the logits changes. */
export const targetedRatioLoss: AttackLoss = (logits, labels, targets) => {
  const fromThird = withoutBest(withoutBest(logits));
  const thirdAndFourth = add(best(fromThird), best(withoutBest(fromThird)));
  const spread = sub(best(logits), mul(thirdAndFourth, 0.5));
  return div(sub(logitOf(logits, targets), logitOf(logits, labels)), add(spread, 1e-12));
};

import { largest, mean, smallest, softmax, type Value } from '@shiftwork/engine';
import { maxLogit, maxProbability } from '../../detection/logit-scores';

const OVER_MEMBERS = { axes: [1] };

export const meanLogits = (logits: Value) => mean(logits, OVER_MEMBERS);

/** From logits of [rows, members, classes] to a score that is higher for familiar rows. */
export const RULES: Record<string, (logits: Value) => Value> = {
  mal: (logits) => maxLogit(meanLogits(logits)),
  minmax: (logits) => smallest(maxLogit(logits), OVER_MEMBERS),
  'mean-prob': (logits) => largest(mean(softmax(logits), OVER_MEMBERS), { axes: [-1] }),
  'mean-logit-msp': (logits) => maxProbability(meanLogits(logits)),
};

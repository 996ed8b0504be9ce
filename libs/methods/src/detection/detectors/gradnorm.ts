import { abs, mul, softmax, sub, sum } from '@shiftwork/engine';
import { requireHead } from '../network/head';
import { defineDetector } from './detector';
import { formulaDetector } from './formula';

/** "On the Importance of Gradients for Detecting Distributional Shifts in the Wild" */
export const gradNorm = defineDetector({
  name: 'gradnorm',
  description:
    "The L1 norm of the last layer's gradient towards uniform, in the paper's closed form.",
  options: {},
  create(_, { classifier, device }) {
    const head = requireHead(classifier);
    return formulaDetector(device, {
      reads: { features: head.features },
      score({ features }) {
        const excess = sub(mul(softmax(head.logits(features)), classifier.classCount), 1);
        return mul(sum(abs(features), { axes: [1] }), sum(abs(excess), { axes: [1] }));
      },
    });
  },
});

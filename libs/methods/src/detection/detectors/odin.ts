import {
  argMax,
  cast,
  div,
  gradient,
  less,
  numbersOf,
  sub,
  sum,
  type Tensor,
  type Value,
  where,
} from '@shiftwork/engine';
import { crossEntropy } from '@shiftwork/learning';
import { nonNegativeNumber } from '@shiftwork/protocol';
import { maxProbability } from '../logit-scores';
import { inputsOf } from '../network/readings';
import { defineDetector, detectorOf } from './detector';
import { temperatureOption } from './logits';

/** "Enhancing The Reliability of Out-of-distribution Image Detection in Neural Networks" */
export const odin = defineDetector({
  name: 'odin',
  description: 'The largest probability at a high temperature, after a small step that raises it.',
  options: {
    temperature: temperatureOption(1000),
    eps: nonNegativeNumber.default(0.0014).describe('The step, for images in [0, 1].'),
  },
  create({ temperature, eps }, { classifier, device }) {
    const nudged = (inputs: Value) => {
      const logits = classifier.logits(inputs);
      const loss = sum(crossEntropy(div(logits, temperature), argMax(logits)));
      return sub(inputs, where(less(gradient(loss, inputs), 0), -eps, eps));
    };
    const score = device.compile<Tensor, Value>((inputs) => {
      const logits = classifier.logits(eps > 0 ? nudged(inputs) : inputs);
      // At a high temperature all scores crowd round 1 / classes, where float32 would tie them.
      return maxProbability(cast(logits, 'float64'), temperature);
    });
    return detectorOf({
      reads: { inputs: inputsOf(classifier) },
      judge: async ({ inputs }) => numbersOf(await score(inputs)).map((own) => ({ score: own })),
    });
  },
});

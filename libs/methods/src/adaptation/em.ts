import {
  add,
  constant,
  log,
  maximum,
  mean,
  softmax,
  sub,
  type Tensor,
  tensor,
  type Value,
} from '@shiftwork/engine';
import { count, InputError, positiveNumber, range } from '@shiftwork/protocol';
import { z } from 'zod';
import { defineAdapter, memoryless } from './adapter';

const SMALLEST_PRIOR = 1e-12;

/** "Adjusting the Outputs of a Classifier to New a Priori Probabilities: A Simple Procedure" */
export const em = defineAdapter({
  name: 'em',
  description: "Estimates each batch's mix of classes, and reweights the predictions by it.",
  options: {
    iterations: count.default(2).describe('How often the estimate is refined.'),
    trainingPrior: z
      .array(positiveNumber)
      .optional()
      .describe("Each class's share of the training data. The default is equal shares."),
  },
  create({ iterations, trainingPrior }, { classifier, device }) {
    const { classCount } = classifier;
    const shares = trainingPrior ?? range(classCount).map(() => 1);
    if (shares.length !== classCount) {
      throw new InputError(
        `"trainingPrior" needs one share for each of the ${classCount} classes.`,
      );
    }
    const reweighted = (inputs: Value) => {
      const logits = classifier.logits(inputs);
      const likelihoods = sub(logits, log(constant(tensor(shares))));
      let posteriors = logits;
      for (let iteration = 0; iteration < iterations; iteration++) {
        const prior = mean(softmax(posteriors), { axes: [0] });
        posteriors = add(likelihoods, log(maximum(prior, SMALLEST_PRIOR)));
      }
      return posteriors;
    };
    return memoryless(device.compile<Tensor, Value>(reweighted));
  },
});

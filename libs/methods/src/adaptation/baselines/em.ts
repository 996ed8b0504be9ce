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
import { defineAdapter } from '../adapter';
import { OVER_ROWS } from '../parts/rows';
import { corrected, type Hosts } from '../parts/wrapping';

const SMALLEST_PRIOR = 1e-12;

export const trainingPrior = z
  .array(positiveNumber)
  .optional()
  .describe("Each class's share of the training data. The default is equal shares.");

/** The log of each class's share of the training data, up to a constant. */
export function logTrainingPrior(given: number[] | undefined, classCount: number): Value {
  const shares = given ?? range(classCount).map(() => 1);
  if (shares.length !== classCount) {
    throw new InputError(`"trainingPrior" needs one share for each of the ${classCount} classes.`);
  }
  return log(constant(tensor(shares)));
}

/** "Adjusting the Outputs of a Classifier to New a Priori Probabilities: A Simple Procedure" */
export const em = (hosts: Hosts) =>
  defineAdapter({
    name: 'em',
    description: "Estimates each batch's mix of classes, and reweights the predictions by it.",
    options: {
      host: hosts.option('source'),
      iterations: count.default(2).describe('How often the estimate is refined.'),
      trainingPrior,
    },
    create(options, context) {
      const trainedOn = logTrainingPrior(options.trainingPrior, context.classifier.classCount);
      const reweight = context.device.compile<Tensor, Value>((logits) => {
        const likelihoods = sub(logits, trainedOn);
        let posteriors = logits;
        for (let iteration = 0; iteration < options.iterations; iteration++) {
          const prior = mean(softmax(posteriors), OVER_ROWS);
          posteriors = add(likelihoods, log(maximum(prior, SMALLEST_PRIOR)));
        }
        return posteriors;
      });
      return corrected(hosts.create(options.host, context), ({ logits }) => reweight(logits));
    },
  });

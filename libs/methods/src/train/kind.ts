import { dataInput } from '@shiftwork/data';
import { optimizers, schedules } from '@shiftwork/learning';
import { count, defineKind } from '@shiftwork/protocol';
import { z } from 'zod';
import {
  architecture,
  augment,
  batchSize,
  checkStartingPoint,
  fineTuning,
  newHead,
  shuffle,
  startingModel,
} from '../common/options';

export const trainKind = defineKind({
  name: 'train',
  description: 'Train or fine-tune a classifier.',
  execution: 'compute',
  inputs: z.strictObject({
    model: startingModel,
    data: dataInput.describe('Labelled rows to learn from.'),
    validation: dataInput.optional().describe('Labelled rows to score after each epoch.'),
  }),
  params: z.strictObject({
    architecture,
    newHead,
    epochs: count.default(10).describe('Passes over the data.'),
    batchSize: batchSize(64),
    optimizer: optimizers.defaultingTo({ name: 'sgd' }).describe('How gradients become steps.'),
    schedule: schedules.defaultingTo({ name: 'cosine' }).describe('How the learning rate changes.'),
    augment,
    shuffle,
    ...fineTuning,
    keepBest: z
      .enum(['accuracy', 'nll', 'ece'])
      .optional()
      .describe('Also write the model of the epoch with the best such validation score.'),
  }),
  outputs: {
    model: {
      type: 'model',
      description: 'The trained classifier; with keepBest, also best/model.',
    },
  },
  budget: 'epochs',
  check(spec) {
    const { inputs, params } = spec;
    const errors = checkStartingPoint(spec);
    if (params.keepBest && !inputs.validation) {
      errors.push({ path: 'params.keepBest', message: 'needs inputs.validation to judge by.' });
    }
    return errors;
  },
});

export type TrainKind = typeof trainKind;

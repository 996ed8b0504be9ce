import { dataInput } from '@shiftwork/data';
import { optimizers, schedules } from '@shiftwork/learning';
import { count, defineKind } from '@shiftwork/protocol';
import { z } from 'zod';
import {
  architecture,
  augment,
  batchSize,
  checkStartingPoint,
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
    epochs: count.default(10).describe('Passes over the data.'),
    batchSize: batchSize(64),
    optimizer: optimizers.defaultingTo({ name: 'sgd' }).describe('How gradients become steps.'),
    schedule: schedules.defaultingTo({ name: 'cosine' }).describe('How the learning rate changes.'),
    augment,
    shuffle,
  }),
  outputs: { model: { type: 'model', description: 'The trained classifier.' } },
  budget: 'epochs',
  check: checkStartingPoint,
});

export type TrainKind = typeof trainKind;

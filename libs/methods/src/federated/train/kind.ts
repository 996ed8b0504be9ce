import { dataInput, partitions } from '@shiftwork/data';
import { optimizers } from '@shiftwork/learning';
import { count, defineKind, numeric } from '@shiftwork/protocol';
import { z } from 'zod';
import {
  architecture,
  augment,
  batchSize,
  checkStartingPoint,
  newHead,
  shuffle,
  startingModel,
} from '../../common/options';
import { cohortSchema } from '../cohort';
import { checkShift, shiftSchema } from '../shifts';
import { strategies } from './strategies';

export const federatedTrainKind = defineKind({
  name: 'federated.train',
  description: 'Train one global classifier on simulated clients that share only weights.',
  execution: 'compute',
  inputs: z.strictObject({
    model: startingModel,
    data: dataInput.describe("All clients' labelled rows."),
    validation: dataInput
      .optional()
      .describe("Rows to score. With a shift recipe, the default is the sources' held-out rows."),
  }),
  params: z.strictObject({
    architecture,
    newHead,
    strategy: strategies.defaultingTo({ name: 'fedavg' }).describe('How updates are combined.'),
    partition: partitions.defaultingTo({ name: 'auto' }).describe('How rows become clients.'),
    shift: shiftSchema,
    rounds: count.default(200).describe('Rounds of local training and averaging.'),
    cohort: cohortSchema.default('all'),
    dropout: numeric(z.number().min(0).lt(1))
      .default(0)
      .describe('The chance that a chosen client fails to report in a round.'),
    localEpochs: count.default(1).describe("A client's passes over its rows in a round."),
    batchSize: batchSize(20),
    optimizer: optimizers
      .defaultingTo({ name: 'sgd', momentum: 0 })
      .describe("The clients' optimiser, which starts afresh in each round."),
    augment,
    shuffle,
    validateEvery: count
      .default(10)
      .describe('Rounds between validations. The last is always scored.'),
  }),
  outputs: { model: { type: 'model', description: 'The global classifier.' } },
  budget: 'rounds',
  check: (spec) => [...checkStartingPoint(spec), ...checkShift(spec.params)],
});

export type FederatedTrainKind = typeof federatedTrainKind;

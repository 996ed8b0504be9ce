import { dataInput, partitions } from '@shiftwork/datasets';
import type { Environment, JobContext } from '@shiftwork/job-runtime';
import * as ml from '@shiftwork/ml';
import {
  checkCode,
  count,
  defineKind,
  fractionBelowOne,
  orPython,
  properFraction,
  pythonInputs,
  pythonParams,
  wholeNumber,
} from '@shiftwork/spec';
import type { FieldError } from '@shiftwork/util';
import { z } from 'zod';
import { cohortSchema } from '../cohort';
import { checkShift, shiftSchema } from '../shifts';
import { faults } from './faults';
import { NEEDS_MORE_THAN_THE_MEAN, privacySchema, PRIVATE_STRATEGIES } from './privacy';
import { FEDAVG } from './strategies/fedavg';
import { strategies } from './strategies/strategies';

const { epochs, ...training } = ml.trainingOptions({
  epochs: 1,
  batchSize: 20,
  optimizer: { name: 'sgd', momentum: 0 },
  schedule: { name: 'constant' },
});

const params = z.strictObject({
  architecture: ml.architecture,
  newHead: ml.newHead,
  restoreBatchNorm: ml.restoreBatchNorm,
  strategy: orPython(strategies.schema)
    .prefault({ name: 'fedavg' })
    .describe('How updates are combined.'),
  partition: partitions.defaultingTo({ name: 'auto' }).describe('How rows become clients.'),
  shift: shiftSchema,
  holdout: properFraction
    .optional()
    .describe("The share of each client's rows that is kept for scoring. A shift has its own."),
  rounds: count.default(200).describe('Rounds of local training and averaging.'),
  cohort: cohortSchema.default('all'),
  dropout: fractionBelowOne
    .default(0)
    .describe('The chance that a chosen client fails to report in a round.'),
  faults: faults.schema.optional().describe('What some clients do wrong, to try a strategy on.'),
  privacy: privacySchema,
  localEpochs: epochs.describe("A client's passes over its rows in a round."),
  ...training,
  ...ml.regularizationOptions,
  optimizer: training.optimizer.describe(
    "The clients' optimiser, which starts afresh in each round.",
  ),
  schedule: training.schedule.describe(
    "How the clients' learning rate changes. A round is a step.",
  ),
  average: training.average.describe(
    "Validate and write an average of the rounds' global weights. A round is a step.",
  ),
  keepBest: training.keepBest.describe(
    'Also write the model with the best such score, of the rounds that validateEvery scores.',
  ),
  validateEvery: count
    .default(10)
    .describe('Rounds between validations. The last is always scored.'),
  scoredClients: wholeNumber
    .default(1000)
    .describe('The most clients that get results of their own. Of more, a sample does.'),
  writeRows: ml.writeRows,
  ...pythonParams,
});

type Params = z.output<typeof params>;

function checkStrategy({ strategy, optimizer, layerDecay = 1 }: Params): FieldError[] {
  if (strategy.name === 'scaffold' && layerDecay < 1) {
    const message =
      'cannot be used with "scaffold", which infers gradients from one learning rate. Remove it.';
    return [{ path: 'params.layerDecay', message }];
  }
  const needsSgd = ['scaffold', 'fednova'].includes(strategy.name);
  const message = `must be sgd with a learning rate above 0, since "${strategy.name}" infers gradients from its steps.`;
  const isMet = optimizer.name === 'sgd' && optimizer.lr > 0;
  return needsSgd && !isMet ? [{ path: 'params.optimizer', message }] : [];
}

function checkPrivacy({ inputs, params }: { inputs: { validation?: unknown }; params: Params }) {
  const errors: FieldError[] = [];
  if (!params.privacy) {
    return errors;
  }
  const { name } = params.strategy;
  if ([...strategies.builtIn, 'python'].includes(name) && !PRIVATE_STRATEGIES.includes(name)) {
    errors.push({ path: 'params.strategy', message: NEEDS_MORE_THAN_THE_MEAN });
  }
  if (params.restoreBatchNorm === 'always') {
    const message = "would measure the clients' rows, which privacy forbids. Remove it.";
    errors.push({ path: 'params.restoreBatchNorm', message });
  }
  if (params.writeRows) {
    const message = "would write the clients' rows, which privacy forbids. Remove it.";
    errors.push({ path: 'params.writeRows', message });
  }
  if (params.keepBest && !inputs.validation) {
    const message =
      "would judge by the clients' rows, which privacy forbids. Give inputs.validation.";
    errors.push({ path: 'params.keepBest', message });
  }
  return errors;
}

function checkHoldout({ holdout, shift, partition }: Params): FieldError[] {
  const path = 'params.holdout';
  if (holdout !== undefined && shift) {
    return [{ path, message: 'cannot be combined with params.shift. Set params.shift.holdout.' }];
  }
  const message = 'cannot keep rows from lazy clients, which share theirs. Give inputs.validation.';
  return holdout !== undefined && partition.name === 'lazy' ? [{ path, message }] : [];
}

export const federatedTrainKind = defineKind({
  name: 'federated.train',
  description: 'Train one global classifier on simulated clients that share only weights.',
  paper: FEDAVG,
  execution: 'compute',
  inputs: z.strictObject({
    model: ml.startingModel,
    data: dataInput.describe("All clients' labelled rows."),
    validation: dataInput
      .optional()
      .describe("Rows to score. The default is the clients' held-out rows, if they have any."),
    ...pythonInputs,
  }),
  params,
  outputs: {
    model: { type: 'model', description: 'The global classifier; with keepBest, also best/model.' },
    clients: { type: 'table', description: "Each client's size, rounds, bytes and scores." },
    partition: { type: 'chart', description: 'How many rows of each class the clients have.' },
    rows: { type: 'dataset', description: "With writeRows, each client's training rows." },
  },
  budget: 'rounds',
  check: (spec) => [
    ...ml.checkStartingPoint(spec),
    ...ml.checkMixing(spec.params),
    ...checkCode(spec),
    ...checkShift(spec.params),
    ...checkHoldout(spec.params),
    ...checkStrategy(spec.params),
    ...checkPrivacy(spec),
    ...((spec.params.shift ?? spec.params.holdout) ? [] : ml.checkKeepBest(spec)),
  ],
});

export type Job = JobContext<typeof federatedTrainKind>;
export type Env = Environment<typeof federatedTrainKind>;

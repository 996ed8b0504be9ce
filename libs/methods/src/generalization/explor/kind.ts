import { dataInput } from '@shiftwork/datasets';
import type { Environment, JobContext } from '@shiftwork/job-runtime';
import { featureTapOptions, layerWidth, modelInput, trainingOptions } from '@shiftwork/ml';
import {
  count,
  defineKind,
  looseText,
  nonNegativeNumber,
  numeric,
  oneOrMany,
  oneOrNamed,
  positiveFraction,
} from '@shiftwork/spec';
import { omit } from '@shiftwork/util';
import { z } from 'zod';
import { labellers } from './labellers';

// Batches of latents are drawn with replacement, so there are no epochs, order or images.
const training = trainingOptions({
  epochs: 1,
  batchSize: 256,
  optimizer: { name: 'adam', lr: 5e-4 },
  schedule: { name: 'constant' },
});

const agreement = numeric(z.number().min(0.5).lt(1));

export const explorKind = defineKind({
  name: 'train.explor',
  description: 'Train a binary classifier whose top picks stay precise on shifted data (EXPLOR).',
  paper: {
    title: 'EXPLOR: Extrapolatory Pseudo-Label Matching for OOD Uncertainty-Based Rejection',
    url: 'https://arxiv.org/abs/2406.01825',
    code: 'https://github.com/quyunniii/EXPLOR-Extrapolatory-Pseudo-Label-Matching-for-OOD-Uncertainty-Based-Rejection',
  },
  execution: 'compute',
  inputs: z.strictObject({
    data: dataInput.describe('Labelled rows to learn from.'),
    candidates: oneOrNamed(dataInput)
      .optional()
      .describe('Rows to rank, or a map of names to several sets. With labels, they are scored.'),
    model: modelInput.optional().describe('A model whose features stand in for the rows.'),
  }),
  params: z.strictObject({
    positive: oneOrMany(z.array(looseText()).min(1))
      .optional()
      .describe('The classes to look for. By default, the second of two.'),
    checkPositive: z
      .boolean()
      .default(true)
      .describe('False takes the second of two classes even if it is named like "inactive".'),
    ...featureTapOptions,
    standardize: z
      .boolean()
      .optional()
      .describe('Scale columns to a variance of 1. By default, where a few have nearly all of it.'),
    components: count.default(128).describe('The most principal directions to keep.'),
    labeller: labellers.defaultingTo({ name: 'boosting' }).describe('What each labeller is.'),
    labellers: count.default(1024).describe('How many there are. The network has a head for each.'),
    rowShare: positiveFraction.default(0.5).describe('The chance that a labeller sees a row.'),
    labellerColumns: count
      .optional()
      .describe('The directions that a labeller sees. By default half of them, and at most 64.'),
    deviation: nonNegativeNumber
      .default(1)
      .describe('The std of the Gaussian draw that stretches a row.'),
    thresholds: oneOrMany(z.array(agreement))
      .default([0.95, 0.95, 0.95, 0.95, 0.95, 0.9])
      .describe('For each stretched copy of the rows, the share of labellers to be exceeded.'),
    filter: z.boolean().default(true).describe('False keeps stretched rows whatever their vote.'),
    lambda: nonNegativeNumber.default(0.5).describe("The weight of the stretched rows' loss."),
    matching: z
      .enum(['heads', 'mean'])
      .default('heads')
      .describe("Whether each head imitates its labeller, or only the heads' mean the vote."),
    width: layerWidth.default(256).describe("The width of the network's two hidden layers."),
    steps: count.default(10_000).describe('Training steps.'),
    ...omit(training, ['epochs', 'shuffle', 'augment', 'keepBest', 'layerDecay', 'weightDecayOn']),
    average: training.average.describe(
      'An average of the weights, in place of the mean of four snapshots.',
    ),
    baselines: oneOrMany(z.array(z.literal('erm')))
      .default(['erm'])
      .describe('With "erm", the same network is also trained on the true labels.'),
  }),
  outputs: {
    model: {
      type: 'model',
      description: 'The labellers and the network as one classifier; also mean-logit/model.',
    },
    ranking: { type: 'table', description: "Each set's candidates, the likeliest first." },
    precision: { type: 'chart', description: 'Precision against recall, for every score.' },
  },
  budget: 'steps',
  check({ inputs, params }) {
    const chosen = { 'params.tap': params.tap !== 'features', 'params.layout': params.layout };
    const message = 'says where to read inputs.model. Give a model, or remove it.';
    const unread = Object.entries(chosen).filter(([, isChosen]) => isChosen && !inputs.model);
    return unread.map(([path]) => ({ path, message }));
  },
});

export type Job = JobContext<typeof explorKind>;
export type Env = Environment<typeof explorKind>;

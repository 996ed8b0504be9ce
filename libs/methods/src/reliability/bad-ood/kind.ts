import { dataInput } from '@shiftwork/data';
import { modelInput, optimizers, schedules } from '@shiftwork/learning';
import { count, defineKind, nonNegativeNumber, oneOrMany, oneOrNamed } from '@shiftwork/protocol';
import { z } from 'zod';
import {
  architecture,
  augment,
  batchSize,
  checkStartingPoint,
  fineTuning,
  layerWidth,
  shuffle,
  startingModel,
} from '../../common/options';
import { comparisonOutputs } from '../../detection/comparison';
import { denoiserInput, schedulerInput } from '../../diffusion/denoisers/inputs';
import { checkTestInputs, papersOptimizer, testInputs } from '../options';
import { calibrators } from './calibrators';
import { checkFilter, checkPool, checkSteps } from './checks';
import { filters } from './filters';
import { synthesisOptions } from './synthesizer';

const inputs = z.strictObject({
  model: startingModel,
  data: dataInput.describe('Labelled images to learn from.'),
  validation: dataInput
    .optional()
    .describe('Held-out labelled images, to score after each epoch and to calibrate on.'),
  outliers: dataInput.optional().describe('Real unfamiliar images, only to calibrate on.'),
  candidates: oneOrNamed(dataInput)
    .optional()
    .describe('Ready outliers for the pool, from any source, or a map of names to several sets.'),
  encoder: modelInput
    .optional()
    .describe('From images to embeddings. By default, a PCA is fitted.'),
  decoder: modelInput.optional().describe('From embeddings back to images in [0, 1].'),
  denoiser: denoiserInput
    .optional()
    .describe('A denoiser of the embeddings, or of whole images. By default, one is trained.'),
  scheduler: schedulerInput,
  ...testInputs,
});

const denoiser = z.strictObject({
  width: layerWidth.default(256).describe('The width of its blocks.'),
  depth: count.default(3).describe('Its residual blocks.'),
  conditional: z.boolean().default(false).describe("Tell it each image's class."),
  epochs: count.default(50).describe('Its passes over the embeddings.'),
  batchSize: batchSize(128),
  optimizer: optimizers
    .defaultingTo({ name: 'adam', lr: 0.002 })
    .describe('How gradients become steps.'),
});

const params = z.strictObject({
  architecture,
  components: count.default(32).describe('Principal components, where no encoder is given.'),
  denoiser: denoiser.prefault({}).describe('The denoiser to train, where none is given.'),
  synthesis: synthesisOptions.prefault({}).describe('How outliers are made.'),
  calibration: calibrators
    .defaultingTo({ name: 'beta' })
    .describe('How scores become probabilities.'),
  filter: filters.defaultingTo({ name: 'quantiles' }).describe('Which candidates are kept.'),
  baselines: oneOrMany(z.array(z.enum(['plain', 'random'])))
    .default(['plain'])
    .describe('Also train with no outliers, or with as many as are kept but drawn at random.'),
  outlierWeight: nonNegativeNumber.default(0.2).describe('The weight of the loss on the energy.'),
  epochs: count.default(100).describe('Passes over the data, in each training.'),
  batchSize: batchSize(160),
  optimizer: papersOptimizer(true),
  schedule: schedules.schema
    .optional()
    .describe('How the learning rate changes. By default, a cosine after 5% of warm-up.'),
  augment,
  shuffle,
  ...fineTuning,
});

export interface BadOodSpec {
  inputs: z.output<typeof inputs>;
  params: z.output<typeof params>;
}

export const badOodKind = defineKind({
  name: 'train.bad-ood',
  description: 'Make outliers by guided diffusion, drop the harmful ones, and train on the rest.',
  execution: 'compute',
  inputs,
  params,
  outputs: {
    model: {
      type: 'model',
      description: 'The classifier that learned from the kept outliers; the others as NAME/model.',
    },
    examples: { type: 'images', description: 'Kept and dropped candidates.' },
    synthesis: {
      type: 'images',
      description: 'Training images, and what each strength makes of them.',
    },
    pool: { type: 'dataset', description: 'The outliers that the job made.' },
    scores: { type: 'table', description: "Each candidate's origin, score and verdict." },
    calibration: {
      type: 'json',
      description: 'From energy score to probability of being familiar.',
    },
    encoder: { type: 'model', description: 'The PCA, if the job fitted one.' },
    decoder: { type: 'model', description: 'Its inverse.' },
    denoiser: { type: 'model', description: 'The denoiser, if the job trained one.' },
    ...comparisonOutputs,
  },
  check: (spec) => [
    ...checkStartingPoint(spec),
    ...checkTestInputs(spec.inputs),
    ...checkPool(spec),
    ...checkSteps(spec),
    ...checkFilter(spec),
  ],
});

export type BadOodKind = typeof badOodKind;

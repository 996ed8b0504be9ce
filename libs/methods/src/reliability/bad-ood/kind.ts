import { dataInput } from '@shiftwork/data';
import { modelInput, optimizers, schedules } from '@shiftwork/learning';
import {
  count,
  defineKind,
  type FieldError,
  nonNegativeNumber,
  oneOrMany,
  oneOrNamed,
} from '@shiftwork/protocol';
import { z } from 'zod';
import {
  architecture,
  augment,
  batchSize,
  checkStartingPoint,
  fineTuning,
  shuffle,
  startingModel,
} from '../../common/options';
import { comparisonOutputs } from '../../detection/comparison';
import { denoiserInput, schedulerInput } from '../../diffusion/denoisers/inputs';
import { checkTestInputs, papersOptimizer, testInputs } from '../options';
import { calibrators } from './calibrators';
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
  width: count.default(256).describe('The width of its blocks.'),
  blocks: count.default(3).describe('Its residual blocks.'),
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

interface Spec {
  inputs: z.output<typeof inputs>;
  params: z.output<typeof params>;
}

function checkPool({ inputs: given, params: { synthesis } }: Spec): FieldError[] {
  const makesNone = (synthesis.count ?? (given.candidates ? 0 : 1)) === 0;
  return failing([
    [
      makesNone && !given.candidates,
      'params.synthesis.count',
      'is 0. Raise it, or give inputs.candidates.',
    ],
    [
      makesNone && !!(given.encoder ?? given.denoiser),
      'params.synthesis.count',
      'must be above 0 to use an encoder or a denoiser.',
    ],
    [
      !given.encoder !== !given.decoder,
      'inputs.decoder',
      'and inputs.encoder go together. Give both, or neither.',
    ],
    [
      !!given.scheduler && !given.denoiser,
      'inputs.scheduler',
      'needs the inputs.denoiser that it describes.',
    ],
    [
      synthesis.steps > synthesis.startStep + 1,
      'params.synthesis.steps',
      'can be at most startStep + 1.',
    ],
    [
      synthesis.byVariance && (synthesis.eta === 0 || synthesis.steps === 1),
      'params.synthesis.byVariance',
      'would stop every push, as no step adds noise. Turn it off.',
    ],
  ]);
}

function checkFilter({ inputs: given, params: { filter } }: Spec): FieldError[] {
  return failing([
    [filter.low >= filter.high, 'params.filter.low', 'must be below "high".'],
    [
      filter.name === 'band' && !given.outliers,
      'params.filter',
      'needs inputs.outliers to calibrate a band on. Give some, or choose "quantiles".',
    ],
    [
      !!given.outliers && !given.validation,
      'inputs.outliers',
      'needs inputs.validation, the familiar images to calibrate on.',
    ],
  ]);
}

function failing(rules: [isBroken: boolean, path: string, message: string][]): FieldError[] {
  return rules.filter(([isBroken]) => isBroken).map(([, path, message]) => ({ path, message }));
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
    candidates: { type: 'table', description: "Each candidate's origin, score and verdict." },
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
    ...checkFilter(spec),
  ],
});

export type BadOodKind = typeof badOodKind;

import { dataInput } from '@shiftwork/datasets';
import type { Environment, JobContext } from '@shiftwork/job-runtime';
import * as ml from '@shiftwork/ml';
import { denoiserInput, schedulerInput } from '@shiftwork/ml/diffusion';
import {
  count,
  defineKind,
  nonNegativeNumber,
  oneOrMany,
  oneOrNamed,
  type SpecOf,
} from '@shiftwork/spec';
import type { FieldError } from '@shiftwork/util';
import { z } from 'zod';
import { checkTestInputs, testInputs, trainingOptimizer, tuningPresets } from '../training';
import { synthesisOptions } from './bad-ood';
import { calibrators, filters } from './calibration';

const inputs = z.strictObject({
  model: ml.startingModel,
  data: dataInput.describe('Labelled images to learn from.'),
  validation: dataInput
    .optional()
    .describe('Held-out labelled images, to score after each epoch and to calibrate on.'),
  outliers: dataInput.optional().describe('Real OOD images, only to calibrate on.'),
  candidates: oneOrNamed(dataInput)
    .optional()
    .describe('Ready outliers for the pool, from any source, or a map of names to several sets.'),
  encoder: ml.modelInput
    .optional()
    .describe('From images to embeddings. By default, a PCA is fitted.'),
  decoder: ml.modelInput.optional().describe('From embeddings back to images in [0, 1].'),
  denoiser: denoiserInput
    .optional()
    .describe('A denoiser of the embeddings, or of whole images. By default, one is trained.'),
  scheduler: schedulerInput,
  ...testInputs,
});

const denoiser = z.strictObject({
  width: ml.layerWidth.default(256).describe('The width of its blocks.'),
  depth: count.default(3).describe('Its residual blocks.'),
  conditional: z.boolean().default(false).describe("Tell it each image's class."),
  epochs: count.default(50).describe('Its passes over the embeddings.'),
  batchSize: ml.batchSize(128),
  optimizer: ml.optimizers
    .defaultingTo({ name: 'adam', lr: 0.002 })
    .describe('How gradients become steps.'),
});

const params = z.strictObject({
  architecture: ml.architecture,
  restoreBatchNorm: ml.restoreBatchNorm,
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
  ...ml.trainingOptions({ epochs: 100, batchSize: 160, optimizer: { name: 'sgd' } }),
  ...ml.regularizationOptions,
  optimizer: trainingOptimizer(true),
  schedule: ml.schedules.schema
    .optional()
    .describe('How the learning rate changes. By default, a cosine after 5% of warm-up.'),
});

type Spec = SpecOf<typeof inputs, typeof params>;

function* checkPool({ inputs, params }: Spec): Iterable<FieldError> {
  const { candidates, encoder, decoder, denoiser, scheduler } = inputs;
  const { count } = params.synthesis;
  const path = 'params.synthesis.count';
  if (count === 0 && !candidates) {
    yield { path, message: 'is 0. Raise it, or give inputs.candidates.' };
  }
  if (candidates && !count && (encoder ?? denoiser)) {
    yield { path, message: 'must be above 0 to use an encoder or a denoiser beside candidates.' };
  }
  if (Boolean(encoder) !== Boolean(decoder)) {
    yield { path: 'inputs.decoder', message: 'and inputs.encoder go together. Give both.' };
  }
  if (scheduler && !denoiser) {
    yield { path: 'inputs.scheduler', message: 'needs the inputs.denoiser that it describes.' };
  }
}

function* checkSteps({ params }: Spec): Iterable<FieldError> {
  const { steps, startStep, byVariance, eta } = params.synthesis;
  if (steps > startStep + 1) {
    const message = `is ${steps}, but only ${startStep + 1} lie from "startStep" down. Lower it.`;
    yield { path: 'params.synthesis.steps', message };
  }
  if (byVariance && (eta === 0 || steps === 1)) {
    const message = 'would stop every push, as no step adds noise. Turn it off.';
    yield { path: 'params.synthesis.byVariance', message };
  }
}

function* checkFilter({ inputs, params }: Spec): Iterable<FieldError> {
  const { filter, calibration } = params;
  if (filter.low >= filter.high) {
    yield { path: 'params.filter.low', message: 'must be below "high".' };
  }
  if (filter.name === 'band' && !inputs.outliers) {
    const message = 'needs inputs.outliers to calibrate a band on. Give some, or use "quantiles".';
    yield { path: 'params.filter', message };
  }
  if (calibration.name !== 'beta' && !inputs.outliers) {
    yield { path: 'params.calibration', message: 'needs inputs.outliers to calibrate on.' };
  }
  if (inputs.outliers && !inputs.validation) {
    const message = 'needs inputs.validation, the in-distribution images to calibrate on.';
    yield { path: 'inputs.outliers', message };
  }
}

export const badOodKind = defineKind({
  name: 'train.bad-ood',
  description: 'Make outliers by guided diffusion, drop the harmful ones, and train on the rest.',
  paper: {
    title: 'Bad-OOD: Discovering Harmful Synthetic Diffusion Outliers via Confidence Calibration',
  },
  execution: 'compute',
  fansOut: false,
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
      description: 'From energy score to probability of being in-distribution.',
    },
    encoder: { type: 'model', description: 'The PCA, if the job fitted one.' },
    decoder: { type: 'model', description: 'Its inverse.' },
    denoiser: { type: 'model', description: 'The denoiser, if the job trained one.' },
    ...ml.comparisonOutputs,
  },
  budget: 'epochs',
  presets: tuningPresets,
  check: (spec) => [
    ...ml.checkTraining(spec),
    ...checkTestInputs(spec.inputs),
    ...checkPool(spec),
    ...checkSteps(spec),
    ...checkFilter(spec),
  ],
});

export type Job = JobContext<typeof badOodKind>;
export type Env = Environment<typeof badOodKind>;

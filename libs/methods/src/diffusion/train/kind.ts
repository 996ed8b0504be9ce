import { dataInput } from '@shiftwork/datasets';
import type { Environment, JobContext } from '@shiftwork/job-runtime';
import * as ml from '@shiftwork/ml';
import { betaSchedules, DDPM, predicted, timesteps } from '@shiftwork/ml/diffusion';
import { algorithm, choice, count, defineKind, fraction } from '@shiftwork/spec';
import { z } from 'zod';

const unet = algorithm('unet', 'A small U-Net, trained by gradient steps.', {
  width: count.default(16).describe('Channels at full size. Each level below doubles them.'),
  levels: count.default(3).describe('Sizes at which it works, each half of the one before.'),
  predicts: predicted.default('v').describe('What it learns to give.'),
  labelDropout: fraction
    .default(0.3)
    .describe('The share of rows whose class is hidden, so that it also works without one.'),
});

const mixture = algorithm('mixture', 'The exact denoiser of one Gaussian for each class.', {
  rank: count.default(50).describe('Principal directions of each Gaussian.'),
});

const training = ml.trainingOptions({
  epochs: 20,
  batchSize: 32,
  optimizer: { name: 'adam', lr: 0.002 },
  schedule: { name: 'cosine', warmupSteps: 50 },
});

export const diffusionTrainKind = defineKind({
  name: 'diffusion.train',
  description: 'Train a denoiser, or fit one in closed form.',
  paper: DDPM,
  execution: 'compute',
  fansOut: false,
  inputs: z.strictObject({
    data: dataInput.describe('Images to learn from.'),
    validation: dataInput.optional().describe('Images on which to measure the loss.'),
  }),
  params: z.strictObject({
    architecture: choice([unet, mixture]).prefault('unet').describe('The sort of denoiser.'),
    conditional: z.boolean().default(false).describe('Let it be asked for a class.'),
    timesteps: timesteps.default(1000).describe('The length of the noise schedule.'),
    betas: betaSchedules.defaultingTo({ name: 'linear' }).describe('The noise schedule.'),
    ...training,
    clipNorm: training.clipNorm.default(1),
    average: ml.averages
      .defaultingTo({ name: 'ema', decay: 0.99 })
      .describe('The average of the weights along the way, which is what gets written.'),
    keepBest: ml.keepBest(['loss']),
  }),
  outputs: {
    denoiser: { type: 'model', description: 'The denoiser, with its schedule.' },
    samples: { type: 'images', description: 'Images that it draws from noise.' },
  },
  budget: 'epochs',
  check: (spec) =>
    spec.params.architecture.name === 'unet'
      ? ml.checkKeepBest(spec)
      : ml.refuseTrainingOptions(spec.params, 'a mixture is fitted in closed form'),
});

export type Job = JobContext<typeof diffusionTrainKind>;
export type Env = Environment<typeof diffusionTrainKind>;

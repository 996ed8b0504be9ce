import { dataInput } from '@shiftwork/data';
import { averages, optimizers, schedules } from '@shiftwork/learning';
import { algorithm, choice, count, defineKind, fraction } from '@shiftwork/protocol';
import { z } from 'zod';
import { augment, batchSize, fineTuning, shuffle } from '../../common/options';
import { betaSchedules, timesteps } from '../process/betas';
import { PREDICTED } from '../process/predictions';

const unet = algorithm('unet', 'A small U-Net, trained by gradient steps.', {
  width: count.default(16).describe('Channels at full size. Each level below doubles them.'),
  levels: count.default(3).describe('Sizes at which it works, each half of the one before.'),
  predicts: z.enum(PREDICTED).default('v').describe('What it learns to give.'),
  labelDropout: fraction
    .default(0.3)
    .describe('The share of rows whose class is hidden, so that it also works without one.'),
});

const mixture = algorithm('mixture', 'The exact denoiser of one Gaussian for each class.', {
  rank: count.default(50).describe('Principal directions of each Gaussian.'),
});

export const diffusionTrainKind = defineKind({
  name: 'diffusion.train',
  description: 'Train a denoiser, or fit one in closed form.',
  execution: 'compute',
  inputs: z.strictObject({
    data: dataInput.describe('Images to learn from.'),
    validation: dataInput.optional().describe('Images on which to measure the loss.'),
  }),
  params: z.strictObject({
    architecture: choice([unet, mixture]).prefault('unet').describe('The sort of denoiser.'),
    conditional: z.boolean().default(false).describe('Let it be asked for a class.'),
    timesteps: timesteps.default(1000).describe('The length of the noise schedule.'),
    betas: betaSchedules.defaultingTo({ name: 'linear' }).describe('The noise schedule.'),
    epochs: count.default(20).describe("The U-Net's passes over the data."),
    batchSize: batchSize(32),
    optimizer: optimizers
      .defaultingTo({ name: 'adam', lr: 0.002 })
      .describe('How gradients become steps.'),
    schedule: schedules
      .defaultingTo({ name: 'cosine', warmupSteps: 50 })
      .describe('How the learning rate changes.'),
    clipNorm: fineTuning.clipNorm.default(1),
    average: averages
      .defaultingTo({ name: 'ema', decay: 0.99 })
      .describe('The average of the weights along the way, which is what gets written.'),
    augment,
    shuffle,
  }),
  outputs: {
    denoiser: { type: 'model', description: 'The denoiser, with its schedule.' },
    samples: { type: 'images', description: 'Images that it draws from noise.' },
  },
  budget: 'epochs',
});

export type DiffusionTrainKind = typeof diffusionTrainKind;

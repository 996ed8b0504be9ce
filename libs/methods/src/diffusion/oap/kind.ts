import { dataInput } from '@shiftwork/data';
import { modelInput, optimizers, schedules } from '@shiftwork/learning';
import { count, defineKind, fileInput, positiveNumber, wholeNumber } from '@shiftwork/protocol';
import { z } from 'zod';
import { checkThreat, threatOptions } from '../../adversarial/threat/ball';
import { batchSize, shuffle } from '../../common/options';
import { betaSchedules, timesteps } from '../process/betas';

export const oapKind = defineKind({
  name: 'diffusion.oap',
  description: 'Train a purifier that takes attacked images past the clean ones, to a lower loss.',
  execution: 'compute',
  inputs: z.strictObject({
    model: modelInput.describe('The classifier to protect.'),
    data: dataInput.describe('Labelled images to make pairs of.'),
    purifier: fileInput.optional().describe('An image-to-image network to start from.'),
  }),
  params: z.strictObject({
    ...threatOptions,
    pathLength: wholeNumber
      .default(1)
      .describe(
        'Moves of up to eps down the loss that lead to a target. 0 aims at the clean image.',
      ),
    steps: count.default(7).describe('Gradient steps in each move, and in the attack.'),
    stepSize: positiveNumber.optional().describe('The size of a step. By default eps / 4.'),
    randomStart: z.boolean().default(true).describe('Start the attack at a random point.'),
    noiseAware: z.boolean().default(false).describe('Train on noised inputs, to guide diffusion.'),
    startTime: count.default(100).describe('If noise-aware: the highest time of that noise.'),
    timesteps: timesteps.default(1000).describe("If noise-aware: the denoiser's time steps."),
    betas: betaSchedules
      .defaultingTo({ name: 'linear' })
      .describe("If noise-aware: the denoiser's schedule."),
    width: count.default(16).describe('Channels of the built-in network.'),
    depth: count.default(4).describe('Convolutions of the built-in network.'),
    epochs: count.default(5).describe('Passes over the pairs.'),
    batchSize: batchSize(32),
    optimizer: optimizers
      .defaultingTo({ name: 'adam', lr: 0.001 })
      .describe('How gradients become steps.'),
    schedule: schedules.defaultingTo({ name: 'cosine' }).describe('How the learning rate changes.'),
    shuffle,
  }),
  outputs: {
    purifier: { type: 'model', description: 'The network, for the oap purifiers.' },
    anchors: { type: 'dataset', description: "One image's target for each class, for oap-dual." },
    examples: {
      type: 'images',
      description: 'The first images: clean, attacked, target, purified.',
    },
  },
  budget: 'epochs',
  check: ({ params }) => checkThreat(params),
});

export type OapKind = typeof oapKind;

import { dataInput } from '@shiftwork/datasets';
import type { Environment, JobContext } from '@shiftwork/job-runtime';
import * as ml from '@shiftwork/ml';
import { betaSchedules, timesteps } from '@shiftwork/ml/diffusion';
import { count, defineKind, fileInput, positiveNumber, wholeNumber } from '@shiftwork/spec';
import { z } from 'zod';
import { OAP } from '../algorithms/oap';

export const oapKind = defineKind({
  name: 'diffusion.oap',
  description: 'Train a purifier that takes attacked images past the clean ones, to a lower loss.',
  paper: OAP,
  execution: 'compute',
  fansOut: false,
  inputs: z.strictObject({
    model: ml.modelInput.describe('The classifier to protect.'),
    data: dataInput.describe('Labelled images to make pairs of.'),
    validation: dataInput.optional().describe('Labelled images on which to measure the loss.'),
    purifier: fileInput.optional().describe('An image-to-image network to start from.'),
  }),
  params: z.strictObject({
    ...ml.threatOptions,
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
    ...ml.trainingOptions({ epochs: 5, batchSize: 32, optimizer: { name: 'adam', lr: 0.001 } }),
    keepBest: ml.keepBest(['loss']),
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
  check: (spec) => [...ml.checkThreat(spec.params), ...ml.checkKeepBest(spec)],
});

export type Job = JobContext<typeof oapKind>;
export type Env = Environment<typeof oapKind>;

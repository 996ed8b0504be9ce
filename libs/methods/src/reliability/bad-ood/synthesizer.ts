import {
  add,
  type Compiled,
  type Device,
  mul,
  scalar,
  type Tensor,
  type Value,
} from '@shiftwork/engine';
import { at, count, fraction, numeric, oneOrMany, range, wholeNumber } from '@shiftwork/protocol';
import { z } from 'zod';
import type { Denoiser } from '../../diffusion/denoisers/denoiser';
import { gaussianNoise, type Guide, Sampler } from '../../diffusion/process/sampler';
import { implicitStep, type NoiseSchedule, type Step } from '../../diffusion/process/schedule';
import { type Direction, guidances, levelOfStep, type Travellers } from './guidance';

const strengths = z
  .array(numeric())
  .min(1)
  .refine((all) => new Set(all).size === all.length, { error: 'lists a strength twice' });

export const synthesisOptions = z.strictObject({
  count: wholeNumber
    .optional()
    .describe('Outliers to make: one for each training image, or none beside inputs.candidates.'),
  strength: oneOrMany(strengths)
    .default([0.05])
    .describe('How far each guided step pushes. Several strengths share the pool equally.'),
  guidance: guidances.defaultingTo({ name: 'restoration' }).describe('Where it pushes.'),
  startStep: wholeNumber.default(300).describe('How far an embedding is noised, counted from 0.'),
  steps: count.default(76).describe('Evenly spaced steps from there down to step 0.'),
  eta: fraction.default(1).describe('The share of the usual noise that each step adds.'),
  guideEvery: count.default(1).describe('Guide only one of this many steps.'),
  byVariance: z.boolean().default(false).describe("Multiply each push by its step's variance."),
});

type Options = z.output<typeof synthesisOptions>;

function stepsOf(schedule: NoiseSchedule, { startStep, steps, eta }: Options): Step[] {
  const stride = startStep / Math.max(1, steps - 1);
  const visited = range(steps).map((index) => Math.round(startStep - index * stride));
  const noisy = visited.map((step) => levelOfStep(schedule, '"startStep"', step));
  const levels = [...noisy, schedule.levelAt(0)];
  return noisy.map((from, index) => implicitStep(from, at(levels, index + 1), eta));
}

/** Noises embeddings part of the way, and pushes them away from the data while it denoises them. */
export class Synthesizer {
  private readonly sampler: Sampler;
  private readonly steps: Step[];
  private readonly directionAt: Direction;
  private readonly push: Compiled<Record<'rows' | 'direction' | 'length', Tensor>, Value>;

  constructor(
    device: Device,
    denoiser: Denoiser,
    private readonly options: Options,
  ) {
    this.sampler = new Sampler(device, denoiser);
    this.steps = stepsOf(denoiser.schedule, options);
    this.directionAt = guidances.create(options.guidance, { device, sampler: this.sampler });
    this.push = device.compile(({ rows, direction, length }) => add(rows, mul(length, direction)));
  }

  async run(embeddings: Tensor, strength: number, travellers: Travellers): Promise<Tensor> {
    const { sampler, steps } = this;
    const { streams, labels } = travellers;
    const start = await sampler.addNoise(embeddings, at(steps, 0).from, streams);
    const guide = this.guideFor(strength, travellers);
    const { rows } = await sampler.run({
      start,
      steps,
      noise: gaussianNoise(streams),
      labels,
      guide,
    });
    return rows;
  }

  private guideFor(strength: number, travellers: Travellers): Guide {
    const { guideEvery, byVariance } = this.options;
    return async (rows, moment) => {
      const length = byVariance ? strength * moment.step.sigma ** 2 : strength;
      if (length === 0 || this.steps.indexOf(moment.step) % guideEvery !== 0) {
        return rows;
      }
      const direction = await this.directionAt(moment, travellers);
      return this.push({ rows, direction, length: scalar(length) });
    };
  }
}

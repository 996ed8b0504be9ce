import {
  abs,
  add,
  type Device,
  div,
  gradient,
  maximum,
  sqrt,
  square,
  stopGradient,
  sub,
  sum,
  type Tensor,
  type Traced,
  type Value,
} from '@shiftwork/engine';
import { family, InputError, methodDefiner, range, wholeNumber } from '@shiftwork/protocol';
import type { Random } from '@shiftwork/random';
import { z } from 'zod';
import { peakOfRows } from '../../adversarial/threat/rows';
import type { Denoiser } from '../../diffusion/denoisers/denoiser';
import { drawNoise, levelTensors, type LevelTensors } from '../../diffusion/process/noise';
import { noised } from '../../diffusion/process/predictions';
import type { Moment, Question, Sampler } from '../../diffusion/process/sampler';
import type { Level, NoiseSchedule } from '../../diffusion/process/schedule';

export interface Travellers {
  streams: readonly Random[];
  labels?: readonly number[];
}

/** The direction in which to push each row at one step. */
export type Direction = (moment: Moment, travellers: Travellers) => Promise<Tensor>;

const defineGuidance = methodDefiner<{ device: Device; sampler: Sampler }, Direction>();

const DISTANCES = {
  l2: (gaps: Value) => sqrt(add(sum(square(gaps), withinRows(gaps)), 1e-12)),
  l1: (gaps: Value) => sum(abs(gaps), withinRows(gaps)),
};

function withinRows({ rank }: Value) {
  return { axes: range(rank).slice(1) };
}

interface Probe {
  question: Question;
  noise: Tensor;
  level: LevelTensors;
}

/** What a denoiser restores badly lies where its data is sparse, so climbing that error leaves it. */
export function restorationSlope(
  denoiser: Denoiser,
  { question, noise, level }: Traced<Probe>,
  distance: keyof typeof DISTANCES,
): Value {
  const clean = denoiser.predictClean(question);
  const restored = denoiser.predictClean({
    ...question,
    noisy: noised(clean, noise, level),
    level,
  });
  const errors = DISTANCES[distance](sub(clean, stopGradient(restored)));
  return gradient(sum(errors), question.noisy);
}

const restoration = defineGuidance({
  name: 'restoration',
  description: 'Towards rows that the denoiser restores badly once they are noised again.',
  options: {
    renoiseStep: wholeNumber.default(125).describe('How far they are noised, counted from 0.'),
    distance: z.enum(['l2', 'l1']).default('l2').describe('How the error is measured.'),
  },
  create({ renoiseStep, distance }, { device, sampler }) {
    const { denoiser } = sampler;
    const level = levelTensors(
      [levelOfStep(denoiser.schedule, '"renoiseStep"', renoiseStep)],
      denoiser.shape,
    );
    const climb = device.compile<Probe, Value>((probe) => {
      const slope = restorationSlope(denoiser, probe, distance);
      return div(slope, maximum(peakOfRows(slope), 1e-30));
    });
    return ({ noisy, step }, { streams, labels }) => {
      const noise = drawNoise(streams, denoiser.shape, 'renoise', step.from.time);
      return climb({ question: sampler.question(noisy, step.from, labels), noise, level });
    };
  },
});

const noise = defineGuidance({
  name: 'noise',
  description: "Gaussian noise in place of the gradient: the paper's ablation.",
  options: {},
  create:
    (_, { sampler }) =>
    ({ step }, { streams }) =>
      Promise.resolve(drawNoise(streams, sampler.denoiser.shape, 'push', step.from.time)),
});

export const guidances = family([restoration, noise]);

/** The paper counts steps from 0, where a schedule's time 0 is the clean row. */
export function levelOfStep(schedule: NoiseSchedule, option: string, step: number): Level {
  if (step >= schedule.timesteps) {
    const fault = `${option} is ${step}, but the denoiser's steps end at ${schedule.timesteps - 1}`;
    throw new InputError(`params.synthesis: ${fault}. Lower it.`);
  }
  return schedule.levelAt(step + 1);
}

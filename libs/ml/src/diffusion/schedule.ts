import * as ops from '@shiftwork/engine';
import { add, mul, type Tensor, type Value } from '@shiftwork/engine';
import {
  type Chosen,
  count,
  family,
  methodDefiner,
  type Paper,
  properFraction,
} from '@shiftwork/spec';
import { at, InputError, range } from '@shiftwork/util';
import { z } from 'zod';

export const DDPM: Paper = {
  title: 'Denoising Diffusion Probabilistic Models',
  url: 'https://arxiv.org/abs/2006.11239',
  code: 'https://github.com/hojonathanho/diffusion',
};

/** Gives the variance of the noise that each of a number of time steps adds. */
const defineBetas = methodDefiner<number, number[]>();

const ends = (start: number, end: number) => ({
  start: properFraction.default(start).describe('The first beta.'),
  end: properFraction.default(end).describe('The last beta.'),
});

function evenlySpaced(start: number, end: number, length: number): number[] {
  return range(length).map((index) => start + ((end - start) * index) / (length - 1));
}

const linear = defineBetas({
  name: 'linear',
  description: 'Evenly spaced.',
  paper: DDPM,
  options: ends(1e-4, 0.02),
  create: ({ start, end }, timesteps) => evenlySpaced(start, end, timesteps),
});

const scaledLinear = defineBetas({
  name: 'scaled-linear',
  description: 'With evenly spaced square roots.',
  options: ends(0.00085, 0.012),
  create: ({ start, end }, timesteps) =>
    evenlySpaced(Math.sqrt(start), Math.sqrt(end), timesteps).map((root) => root ** 2),
});

const cosine = defineBetas({
  name: 'cosine',
  description: 'Those with which the signal falls as a cosine.',
  paper: {
    title: 'Improved Denoising Diffusion Probabilistic Models',
    url: 'https://arxiv.org/abs/2102.09672',
    code: 'https://github.com/openai/improved-diffusion',
  },
  options: {},
  create(_, timesteps) {
    const signal = (time: number) =>
      Math.cos(((time / timesteps + 0.008) / 1.008) * (Math.PI / 2)) ** 2;
    return range(timesteps).map((time) => Math.min(1 - signal(time + 1) / signal(time), 0.999));
  },
});

const listed = defineBetas({
  name: 'listed',
  description: 'Given one by one.',
  options: { values: z.array(properFraction).min(2).describe('One beta for each time step.') },
  create: ({ values }, timesteps) => range(timesteps).map((time) => at(values, time)),
});

export const betaSchedules = family([linear, scaledLinear, cosine, listed]);

export const timesteps = count.pipe(z.number().min(2).max(100_000));

/** At a time, a noisy row is `signal * clean + std * noise`. */
export interface NoiseLevel {
  /** From 0, which is clean, to the number of time steps. */
  time: number;
  signal: number;
  std: number;
}

export type LevelTensors = Record<keyof NoiseLevel, Tensor>;

/** One level for all rows or one for each, shaped to broadcast against rows of the given shape. */
export function levelTensors(levels: readonly NoiseLevel[], shape: ops.Shape): LevelTensors {
  const columnShape = [levels.length, ...shape.map(() => 1)];
  const valuesOf = (key: keyof NoiseLevel) => levels.map((level) => level[key]);
  const column = (key: keyof NoiseLevel) => ops.tensor(valuesOf(key), columnShape);
  return { time: column('time'), signal: column('signal'), std: column('std') };
}

/** The forward process (DDPM's Eq. 4). */
export function noised(
  clean: Value,
  noise: Value,
  { signal, std }: ops.Traced<LevelTensors>,
): Value {
  return add(mul(signal, clean), mul(std, noise));
}

/** It gives `ofClean * clean + ofNoisy * noisy + sigma * noise`. */
export interface ReverseStep {
  from: NoiseLevel;
  to: NoiseLevel;
  ofClean: number;
  ofNoisy: number;
  sigma: number;
}

/** DDPM's posterior (Eq. 7), between any two levels. */
export function stepBetween(from: NoiseLevel, to: NoiseLevel): ReverseStep {
  const kept = from.signal / to.signal;
  const beta = 1 - kept ** 2;
  const shrinking = (to.std / from.std) ** 2;
  return {
    from,
    to,
    ofClean: (to.signal * beta) / from.std ** 2,
    ofNoisy: kept * shrinking,
    sigma: Math.sqrt(beta * shrinking),
  };
}

/** DDIM (https://arxiv.org/abs/2010.02502): a step that adds only `eta` times the usual noise. */
export function implicitStep(from: NoiseLevel, to: NoiseLevel, eta: number): ReverseStep {
  const sigma = eta * stepBetween(from, to).sigma;
  const ofNoisy = Math.sqrt(to.std ** 2 - sigma ** 2) / from.std;
  return { from, to, ofClean: to.signal - ofNoisy * from.signal, ofNoisy, sigma };
}

/** How much of a row is left at each time. */
export class NoiseSchedule {
  /** The papers' alpha-bar, from time 0. */
  private readonly products = [1];

  constructor(
    betas: Chosen<typeof betaSchedules>,
    readonly timesteps: number,
  ) {
    if (betas.name === 'listed' && betas.values.length !== timesteps) {
      const fault = `${betas.values.length} betas are listed, but "timesteps" is ${timesteps}`;
      throw new InputError(`${fault}. List one for each time step.`);
    }
    for (const beta of betaSchedules.create(betas, timesteps)) {
      this.products.push(at(this.products, -1) * (1 - beta));
    }
    if (at(this.products, -1) < 1e-20) {
      throw new InputError('The betas leave nothing of an image to compute with. Lower them.');
    }
  }

  levelAt(time: number): NoiseLevel {
    const product = at(this.products, time);
    return { time, signal: Math.sqrt(product), std: Math.sqrt(1 - product) };
  }

  /** From a time to 0, through those times that `count` equal steps from the top visit. */
  steps(count: number, start = this.timesteps): ReverseStep[] {
    this.requireWithin('"steps"', count);
    this.requireWithin('The time to start from', start);
    const grid = range(count).map((index) => Math.round((this.timesteps * index) / count));
    const times = [start, ...grid.filter((time) => time < start).reverse()];
    const levels = times.map((time) => this.levelAt(time));
    return levels.slice(1).map((to, index) => stepBetween(at(levels, index), to));
  }

  requireWithin(subject: string, value: number): void {
    if (value > this.timesteps) {
      const fault = `${subject} is ${value}, but the schedule has ${this.timesteps} time steps`;
      throw new InputError(`${fault}. Give at most that.`);
    }
  }
}

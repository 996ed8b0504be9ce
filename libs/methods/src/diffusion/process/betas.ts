import { at, type Chosen, count, family, methodDefiner, numeric, range } from '@shiftwork/protocol';
import { z } from 'zod';

/** Gives the variance of the noise that each of a number of time steps adds. */
const defineBetas = methodDefiner<number, number[]>();

const beta = numeric(z.number().positive().lt(1));

const ends = (start: number, end: number) => ({
  start: beta.default(start).describe('The first beta.'),
  end: beta.default(end).describe('The last beta.'),
});

function evenlySpaced(start: number, end: number, length: number): number[] {
  return range(length).map((index) => start + ((end - start) * index) / (length - 1));
}

const linear = defineBetas({
  name: 'linear',
  description: 'Evenly spaced, as in "Denoising Diffusion Probabilistic Models".',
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
  description: 'As in "Improved Denoising Diffusion Probabilistic Models".',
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
  options: { values: z.array(beta).min(2).describe('One beta for each time step.') },
  create: ({ values }, timesteps) => range(timesteps).map((time) => at(values, time)),
});

export const betaSchedules = family([linear, scaledLinear, cosine, listed]);

export type Betas = Chosen<typeof betaSchedules>;

export const timesteps = count.pipe(z.number().min(2).max(100_000));

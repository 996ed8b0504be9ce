import { at, InputError, range } from '@shiftwork/protocol';
import { type Betas, betaSchedules } from './betas';

/** At a time, a noisy row is `signal * clean + spread * noise`. */
export interface Level {
  /** From 0, which is clean, to the number of time steps. */
  time: number;
  signal: number;
  spread: number;
}

/** A reverse step gives `ofClean * clean + ofNoisy * noisy + sigma * noise`. */
export interface Step {
  from: Level;
  to: Level;
  ofClean: number;
  ofNoisy: number;
  sigma: number;
}

export function stepBetween(from: Level, to: Level): Step {
  const kept = from.signal / to.signal;
  const beta = 1 - kept ** 2;
  const shrinking = (to.spread / from.spread) ** 2;
  return {
    from,
    to,
    ofClean: (to.signal * beta) / from.spread ** 2,
    ofNoisy: kept * shrinking,
    sigma: Math.sqrt(beta * shrinking),
  };
}

/** "Denoising Diffusion Implicit Models": a step that adds only `eta` times the usual noise. */
export function implicitStep(from: Level, to: Level, eta: number): Step {
  const sigma = eta * stepBetween(from, to).sigma;
  const ofNoisy = Math.sqrt(to.spread ** 2 - sigma ** 2) / from.spread;
  return { from, to, ofClean: to.signal - ofNoisy * from.signal, ofNoisy, sigma };
}

/** How much of a row is left at each time. */
export class NoiseSchedule {
  /** The papers' alpha-bar, from time 0. */
  private readonly products = [1];

  constructor(
    betas: Betas,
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

  levelAt(time: number): Level {
    const product = at(this.products, time);
    return { time, signal: Math.sqrt(product), spread: Math.sqrt(1 - product) };
  }

  /** The way down from a time, through those times that `count` equal steps from the top visit. */
  steps(count: number, start = this.timesteps): Step[] {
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

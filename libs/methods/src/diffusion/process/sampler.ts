import {
  add,
  type Compiled,
  type Device,
  dot,
  gradient,
  mul,
  scalar,
  type Tensor,
  type Value,
} from '@shiftwork/engine';
import type { Checkpoints } from '@shiftwork/kit';
import { at, InputError, messageOf } from '@shiftwork/protocol';
import type { Random } from '@shiftwork/random';
import type { Denoiser } from '../denoisers/denoiser';
import { drawNoise, levelTensors, type LevelTensors } from './noise';
import { noised } from './predictions';
import type { Level, Step } from './schedule';

/** What is known once the denoiser has spoken, and before the step is taken. */
export interface Moment {
  step: Step;
  noisy: Tensor;
  clean: Tensor;
}

/** Gives a step's noise and, where that comes from a codebook, each row's index. */
export type NoiseRule = (moment: Moment) => Promise<{ noise: Tensor; indices?: number[] }>;

/** Moves the rows that a step has given. */
export type Guide = (next: Tensor, moment: Moment) => Promise<Tensor>;

export interface Journey {
  start: Tensor;
  steps: readonly Step[];
  noise: NoiseRule;
  /** Each row's class. Without them, a conditional denoiser is asked for any class. */
  labels?: readonly number[];
  guide?: Guide;
  checkpoints?: Checkpoints;
}

export interface Trajectory {
  /** Steps taken. */
  done: number;
  rows: Tensor;
  /** For each step that chose from a codebook, the index of each row. */
  indices: number[][];
}

export interface Question {
  noisy: Tensor;
  level: LevelTensors;
  /** The rows' classes, or nothing. */
  conditions: Tensor[];
}

type Factors = Record<'ofNoisy' | 'ofClean' | 'sigma', Tensor>;
type Terms = Factors & Record<'noisy' | 'clean' | 'noise', Tensor>;
type Retracing = Factors & { question: Question; slope: Tensor };

function factorsOf({ ofNoisy, ofClean, sigma }: Step): Factors {
  return { ofNoisy: scalar(ofNoisy), ofClean: scalar(ofClean), sigma: scalar(sigma) };
}

/** Reverse diffusion on rows of any shape, in the denoiser's own range. */
export class Sampler {
  private readonly predict: Compiled<Question, Value>;
  private readonly combine: Compiled<Terms, Value>;
  private readonly retrace: Compiled<Retracing, Value>;
  private readonly mix: Compiled<{ clean: Tensor; noise: Tensor; level: LevelTensors }, Value>;

  constructor(
    device: Device,
    readonly denoiser: Denoiser,
  ) {
    this.predict = device.compile((question) => denoiser.predictClean(question));
    this.combine = device.compile(({ noisy, clean, noise, ofNoisy, ofClean, sigma }) =>
      add(add(mul(ofClean, clean), mul(ofNoisy, noisy)), mul(sigma, noise)),
    );
    this.retrace = device.compile(({ question, slope, ofNoisy, ofClean }) => {
      const mean = add(mul(ofClean, denoiser.predictClean(question)), mul(ofNoisy, question.noisy));
      return gradient(dot(mean, slope), question.noisy);
    });
    this.mix = device.compile(({ clean, noise, level }) => noised(clean, noise, level));
  }

  async run(journey: Journey): Promise<Trajectory> {
    const { start, steps, checkpoints } = journey;
    let state = (await checkpoints?.restore<Trajectory>()) ?? { done: 0, rows: start, indices: [] };
    while (state.done < steps.length) {
      state = await this.advance(state, journey);
      await checkpoints?.checkpoint(state);
    }
    return state;
  }

  /** The forward process: rows as they would be at a level. */
  addNoise(clean: Tensor, level: Level, streams: readonly Random[]): Promise<Tensor> {
    const { shape } = this.denoiser;
    const noise = drawNoise(streams, shape, 'start');
    return this.mix({ clean, noise, level: levelTensors([level], shape) });
  }

  /** Takes a gradient at a step's result back to the rows before it, if its noise ignored them. */
  pullBack(slope: Tensor, { step, noisy }: Moment, labels?: readonly number[]): Promise<Tensor> {
    const question = this.question(noisy, step.from, labels);
    return this.retrace({ question, slope, ...factorsOf(step) });
  }

  /** What the denoiser is asked, for rules and guides that differentiate it. */
  question(noisy: Tensor, level: Level, labels?: readonly number[]): Question {
    const conditions = this.denoiser.conditionsFor(at(noisy.shape, 0), labels);
    return { noisy, level: levelTensors([level], this.denoiser.shape), conditions };
  }

  private async advance({ done, rows: noisy, indices }: Trajectory, journey: Journey) {
    const step = at(journey.steps, done);
    const question = this.question(noisy, step.from, journey.labels);
    const clean = await this.predict(question).catch(explainLookUp);
    const moment = { step, noisy, clean };
    const chosen = step.to.time > 0 ? await journey.noise(moment) : undefined;
    const next = chosen
      ? await this.combine({ noisy, clean, noise: chosen.noise, ...factorsOf(step) })
      : clean;
    return {
      done: done + 1,
      rows: (await journey.guide?.(next, moment)) ?? next,
      indices: chosen?.indices ? [...indices, chosen.indices] : indices,
    };
  }
}

/** The rule of ordinary diffusion. */
export function gaussianNoise(streams: readonly Random[]): NoiseRule {
  return ({ step, noisy }) =>
    Promise.resolve({ noise: drawNoise(streams, noisy.shape.slice(1), 'noise', step.from.time) });
}

/** Many denoisers look times and classes up in tables, whose lengths only a failure shows. */
function explainLookUp(error: unknown): never {
  if (messageOf(error).includes('out of data bounds')) {
    const cure = 'Give the "timesteps", "time" and "classes" that it was trained with';
    throw new InputError(`inputs.denoiser does not know a time or class that it got. ${cure}.`);
  }
  throw error;
}

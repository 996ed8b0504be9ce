import * as ops from '@shiftwork/engine';
import { add, mul, type Tensor, type Value } from '@shiftwork/engine';
import type { Checkpoints } from '@shiftwork/job-runtime';
import type { Random, RandomKey } from '@shiftwork/random';
import { at, InputError, messageOf } from '@shiftwork/util';
import { jit } from '../functional/jit';
import type { Conditions, Denoiser } from './denoiser';
import {
  type LevelTensors,
  levelTensors,
  noised,
  type NoiseLevel,
  type ReverseStep,
} from './schedule';

/** What a graph draws a batch's noise from. Each row has its own stream, whatever the batching. */
export function rowKeys(streams: readonly Random[], ...keys: RandomKey[]): Tensor {
  return ops.noiseKeys(streams.map((stream) => stream.fork(...keys)));
}

type StepFactors = Record<'ofClean' | 'ofNoisy' | 'sigma', Tensor>;

export function factorsOf({ ofClean, ofNoisy, sigma }: ReverseStep): StepFactors {
  return { ofClean: ops.scalar(ofClean), ofNoisy: ops.scalar(ofNoisy), sigma: ops.scalar(sigma) };
}

/** x_{t-1} = mu(x_t, t) + sigma * noise, where mu comes from x_t and the predicted clean rows. */
export function reverseStep(
  noisy: Value,
  clean: Value,
  noise: Value,
  step: ops.Traced<StepFactors>,
): Value {
  return add(add(mul(step.ofClean, clean), mul(step.ofNoisy, noisy)), mul(step.sigma, noise));
}

/** All that a step with Gaussian noise takes. */
export interface GaussianStep extends Conditions, StepFactors {
  noisy: Tensor;
  keys: Tensor;
}

/** Takes one step. Where its noise came from a codebook, it also gives each row's index. */
type Advance = (noisy: ops.AnyTensor, step: ReverseStep) => Advanced | Promise<Advanced>;
type Advanced = { rows: ops.AnyTensor; indices?: number[] };

/** Reverse diffusion on rows of any shape, in the denoiser's own range. They stay on the device. */
export class Sampler {
  /** From images in [0, 1]. */
  readonly toRows;
  /** An unguided step, from what `inputsOf` gives. */
  readonly takeStep;
  private readonly toPixels;
  private readonly forward;
  private checkedLookUps?: Promise<void>;

  constructor(
    readonly device: ops.Device,
    readonly denoiser: Denoiser,
  ) {
    this.toRows = jit(device, (images: Value) => denoiser.fromPixels(images));
    this.takeStep = jit(
      device,
      (inputs: ops.Traced<GaussianStep>) => this.gaussianStep(inputs).next,
    );
    this.toPixels = jit(device, (rows: Value) => ({
      images: ops.clip(denoiser.toPixels(rows), 0, 1),
      total: ops.sum(rows),
    }));
    this.forward = jit(device, (clean: Value, keys: Value, level: ops.Traced<LevelTensors>) =>
      noised(clean, ops.normalNoise(keys, denoiser.shape), level),
    );
  }

  /** Rows as they would be at a level. */
  addNoise(clean: ops.AnyTensor, from: NoiseLevel, streams: readonly Random[]): ops.DeviceTensor {
    return this.forward(
      clean,
      rowKeys(streams, 'start'),
      levelTensors([from], this.denoiser.shape),
    );
  }

  /** An ordinary step as an expression, so that a method compiles it together with its guidance. */
  gaussianStep(inputs: ops.Traced<GaussianStep>): { next: Value; clean: Value } {
    const clean = this.denoiser.predictClean(inputs.noisy, inputs);
    const noise = ops.normalNoise(inputs.keys, this.denoiser.shape);
    return { next: reverseStep(inputs.noisy, clean, noise, inputs), clean };
  }

  inputsOf(noisy: ops.AnyTensor, step: ReverseStep, streams: readonly Random[], labels?: number[]) {
    const conditions = this.denoiser.conditionsAt([step.from], streams.length, labels);
    const keys = rowKeys(streams, 'noise', step.from.time);
    return { noisy, keys, ...conditions, ...factorsOf(step) };
  }

  /** Takes the steps in turn, and can resume after any of them. `indices` has a list for each. */
  run(start: ops.AnyTensor, steps: readonly ReverseStep[], advance: Advance, saving?: Checkpoints) {
    const { device } = this;
    return device.scope(async () => {
      await (this.checkedLookUps ??= this.checkLookUps());
      const saved = await saving?.restore<{ done: number; rows: Tensor; indices: number[][] }>();
      const rows = device.hold<Tensor>(saved?.rows ?? start);
      const indices = saved?.indices ?? [];
      for (let done = saved?.done ?? 0; done < steps.length; done++) {
        const takeStep = async () => advance(rows.current, at(steps, done));
        const next = await device.scope(takeStep).catch(explainLookUp);
        rows.replace(next.rows);
        if (next.indices) {
          indices.push(next.indices);
        }
        await saving?.checkpoint({ done: done + 1, rows: rows.current, indices });
      }
      return { rows: rows.current, indices };
    });
  }

  async toImages(rows: ops.AnyTensor): Promise<ops.DeviceTensor> {
    const { images, total } = this.toPixels(rows);
    if (!Number.isFinite(ops.numberOf(await this.device.read(total)))) {
      const cure = 'Check what the denoiser "predicts" and its "betas", and leave "clip" on';
      throw new InputError(`Sampling gave NaN or infinity. ${cure}.`);
    }
    return images;
  }

  /** Beyond a table's end a GPU reads zeros and says nothing, so the CPU tries the furthest. */
  private async checkLookUps(): Promise<void> {
    if (!this.device.isGpu) {
      return;
    }
    const { denoiser } = this;
    const { schedule, shape, classes, description } = denoiser;
    const label = Math.max((classes?.names.length ?? 0) - 1, description.anyClass ?? 0);
    const furthest = denoiser.conditionsAt([schedule.levelAt(schedule.timesteps)], 1, [label]);
    const inputs = { noisy: ops.filled([1, ...shape], 0), ...furthest };
    await new ops.Device()
      .compute(inputs, (given) => denoiser.predictClean(given.noisy, given))
      .catch(explainLookUp);
  }
}

/** Many denoisers look times and classes up in tables, whose lengths only a failure shows. */
function explainLookUp(error: unknown): never {
  if (messageOf(error).includes('out of data bounds')) {
    const cure = 'Give the "timesteps", "time" and "classes" that it was trained with';
    throw new InputError(`inputs.denoiser does not know a time or class that it got. ${cure}.`);
  }
  throw error;
}

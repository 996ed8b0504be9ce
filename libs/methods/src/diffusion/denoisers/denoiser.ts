import { type Classes, numberedClasses } from '@shiftwork/data';
import {
  add,
  cast,
  clip,
  div,
  expand,
  type ForwardOptions,
  type Model,
  mul,
  reshape,
  type Shape,
  slice,
  sub,
  type Tensor,
  tensor,
  type Value,
  type Weights,
} from '@shiftwork/engine';
import { at, InputError, range } from '@shiftwork/protocol';
import { type LevelValues, PREDICTIONS } from '../process/predictions';
import { NoiseSchedule } from '../process/schedule';
import { withDescription } from '../stored-description';
import type { Description } from './description';

export const DENOISER_KEY = 'shiftwork.denoiser';

interface QuestionValues {
  noisy: Value;
  level: LevelValues;
  conditions: readonly Value[];
}

/** A model of noisy rows, their time and perhaps their class, with its schedule. It never changes. */
export class Denoiser {
  readonly schedule: NoiseSchedule;
  readonly shape: Shape;
  /** Those that it can be asked for. */
  readonly classes?: Classes;

  constructor(
    readonly model: Model,
    readonly description: Description,
  ) {
    const { betas, timesteps, shape, classes } = description;
    this.schedule = new NoiseSchedule(betas, timesteps);
    this.shape = shape;
    this.classes =
      typeof classes === 'number'
        ? numberedClasses(classes)
        : classes && { names: classes, named: true };
  }

  /** The model's own output: noise, x0 or v. */
  output({ noisy, level, conditions }: QuestionValues, options?: ForwardOptions): Value {
    const rows = noisy.dimension(0);
    const extras = [this.timeAsTaken(level.time), ...conditions];
    const fed = extras.map((value, index) => this.fitPort(value, index + 1, rows));
    const output = at(this.model.forward([noisy, ...fed], options), 0);
    // A model that also learns its variances gives them as further channels.
    const hasVariances = output.rank > 1 && output.dimension(1) === 2 * noisy.dimension(1);
    return hasVariances ? slice(output, 1, 0, noisy.dimension(1)) : output;
  }

  predictClean(question: QuestionValues): Value {
    const { predicts, pixelRange, clip: clips } = this.description;
    const { noisy, level } = question;
    const clean = PREDICTIONS[predicts].toClean(this.output(question), noisy, level);
    return clips ? clip(clean, ...pixelRange) : clean;
  }

  fromPixels(images: Value): Value {
    const [black, white] = this.description.pixelRange;
    return add(mul(images, white - black), black);
  }

  /** Not clipped, since noisy rows lie beyond black and white. */
  toPixels(rows: Value): Value {
    const [black, white] = this.description.pixelRange;
    return div(sub(rows, black), white - black);
  }

  conditionsFor(rows: number, labels?: readonly number[]): Tensor[] {
    if (!this.classes) {
      return [];
    }
    return [tensor(labels ?? range(rows).fill(this.requireAnyClass()), [rows], 'int64')];
  }

  withWeights(weights: Weights): Denoiser {
    return new Denoiser(this.model.withWeights(weights), this.description);
  }

  toOnnx(): Uint8Array {
    return withDescription(this.model, DENOISER_KEY, this.description).write();
  }

  private requireAnyClass(): number {
    const { anyClass } = this.description;
    if (anyClass === undefined) {
      const fault = 'inputs.denoiser needs a class, but these images must be drawn without theirs';
      const cure = 'Give the label that stands for none as "anyClass", or an unconditional one';
      throw new InputError(`${fault}. ${cure}.`);
    }
    return anyClass;
  }

  private timeAsTaken(time: Value): Value {
    switch (this.description.time) {
      case 'from-0':
        return sub(time, 1);
      case 'from-1':
        return time;
      case 'fraction':
        return div(time, this.schedule.timesteps);
    }
  }

  /** Exporters give the time as one number or one for each row, of any type. */
  private fitPort(value: Value, index: number, rows: number): Value {
    const { shape, dtype } = at(this.model.graph.inputs, index);
    const ones = shape.map(() => 1);
    const isShared = shape.length === 0 || (shape[0] === 1 && !this.model.fixedBatch);
    const fitted = isShared
      ? reshape(value, ones)
      : reshape(expand(reshape(value, [-1]), [rows]), ones.with(0, rows));
    return cast(fitted, dtype);
  }
}

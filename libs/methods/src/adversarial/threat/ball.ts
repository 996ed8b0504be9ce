import { add, clip, div, maximum, mul, sign, sub, type Value } from '@shiftwork/engine';
import { type FieldError, positiveNumber } from '@shiftwork/protocol';
import type { Random } from '@shiftwork/random';
import { z } from 'zod';
import { directionOfRows, lengthOfRows } from './rows';

export const normSchema = z.enum(['linf', 'l2']);

export type Norm = z.output<typeof normSchema>;

export const threatOptions = {
  norm: normSchema.default('linf').describe('How the size of a change to an image is measured.'),
  eps: positiveNumber.describe('The largest change that an attack may make to an image in [0, 1].'),
  epsAt: z
    .enum(['model', 'images'])
    .default('model')
    .describe("At whose size images are attacked, where theirs and the model's differ."),
};

export type Threat = z.output<z.ZodObject<typeof threatOptions>>;

export function checkThreat({ norm, eps }: Threat): FieldError[] {
  const message = `allows any image at all, since pixels lie in [0, 1]. Did you mean ${eps}/255?`;
  return norm === 'linf' && eps > 1 ? [{ path: 'params.eps', message }] : [];
}

interface Geometry {
  /** The step of size 1 that gains most along a gradient. */
  steepest(gradient: Value): Value;
  shrink(change: Value, radius: number): Value;
  draw(random: Random, size: number, radius: number): Float32Array;
}

const GEOMETRIES: Record<Norm, Geometry> = {
  linf: {
    steepest: sign,
    shrink: (change, radius) => clip(change, -radius, radius),
    draw: (random, size, radius) =>
      new Float32Array(size).map(() => random.uniform(-radius, radius)),
  },
  l2: {
    steepest: directionOfRows,
    shrink: (change, radius) => mul(change, div(radius, maximum(lengthOfRows(change), radius))),
    draw(random, size, radius) {
      const direction = new Float32Array(size).map(() => random.normal());
      const factor = random.uniform(0, radius) / lengthOf(direction);
      return direction.map((value) => value * factor);
    },
  },
};

export function lengthOf(values: Float32Array): number {
  return Math.sqrt(values.reduce((total, value) => total + value * value, 0));
}

/** The images in [0, 1] that lie within some distance, above zero, of an origin. */
export class Ball {
  private readonly geometry: Geometry;

  constructor(
    readonly norm: Norm,
    readonly radius: number,
  ) {
    this.geometry = GEOMETRIES[norm];
  }

  project(points: Value, origins: Value): Value {
    return clip(add(origins, this.geometry.shrink(sub(points, origins), this.radius)), 0, 1);
  }

  /** One step up a gradient, and back into the ball. */
  ascend(points: Value, gradient: Value, stepSize: Value | number, origins: Value): Value {
    return this.project(add(points, mul(stepSize, this.geometry.steepest(gradient))), origins);
  }

  /** A random change that stays within the radius. */
  readonly drawChange = (random: Random, size: number): Float32Array =>
    this.geometry.draw(random, size, this.radius);
}

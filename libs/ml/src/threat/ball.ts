import * as ops from '@shiftwork/engine';
import { add, div, mul, sub, type Value } from '@shiftwork/engine';
import { type OptionsOf, positiveNumber } from '@shiftwork/spec';
import type { FieldError } from '@shiftwork/util';
import { z } from 'zod';
import { directionOfRows, rowNorms } from '../functional/rows';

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

export type Threat = OptionsOf<typeof threatOptions>;

export function checkThreat({ norm, eps }: Threat): FieldError[] {
  const message = `allows any image at all, since pixels lie in [0, 1]. Did you mean ${eps}/255?`;
  return norm === 'linf' && eps > 1 ? [{ path: 'params.eps', message }] : [];
}

interface Geometry {
  /** The step of size 1 that gains most along a gradient. */
  steepest(gradient: Value): Value;
  shrink(change: Value, radius: number): Value;
  /** For each key, a random change within a radius of 1. */
  draw(keys: Value, shape: ops.Shape): Value;
}

const GEOMETRIES: Record<Norm, Geometry> = {
  linf: {
    steepest: ops.sign,
    shrink: (change, radius) => ops.clip(change, -radius, radius),
    draw: ops.uniformNoise,
  },
  l2: {
    steepest: directionOfRows,
    shrink: (change, radius) => mul(change, div(radius, ops.maximum(rowNorms(change), radius))),
    draw(keys, shape) {
      // The same two words in the other order are another key.
      const otherKeys = ops.take(keys, 1, ops.integers([1, 0]));
      const oneForEach = shape.map(() => 1);
      const lengths = ops.abs(ops.uniformNoise(otherKeys, oneForEach));
      return mul(directionOfRows(ops.normalNoise(keys, shape)), lengths);
    },
  },
};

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
    return ops.clip(add(origins, this.geometry.shrink(sub(points, origins), this.radius)), 0, 1);
  }

  /** One step up a gradient, and back into the ball. */
  ascend(points: Value, gradient: Value, stepSize: Value | number, origins: Value): Value {
    return this.project(add(points, mul(stepSize, this.geometry.steepest(gradient))), origins);
  }

  /** A random point around each origin, from that row's key. */
  drawAround(origins: Value, keys: Value): Value {
    const changes = mul(this.geometry.draw(keys, origins.shape.slice(1)), this.radius);
    return this.project(add(origins, changes), origins);
  }
}

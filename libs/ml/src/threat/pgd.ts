import { gradient, stopGradient, type Value, watch } from '@shiftwork/engine';
import { count, integerBetween, positiveNumber } from '@shiftwork/spec';
import { z } from 'zod';
import { finiteOrZero } from './backward';
import type { Ball } from './ball';

export const pgdOptions = {
  steps: count.default(20).describe('Gradient steps.'),
  stepSize: positiveNumber
    .optional()
    .describe('The size of a step. By default 2.5 eps / steps, kept between eps / 4 and eps.'),
  randomStart: z.boolean().default(true).describe('Start at a random point within eps.'),
};

export interface PgdSteps {
  steps: number;
  stepSize?: number;
}

export function stepSizeOf({ steps, stepSize }: PgdSteps, eps: number): number {
  return stepSize ?? eps * Math.min(1, Math.max(0.25, 2.5 / steps));
}

/** Each step of `unrolledPgd` is a copy of the model in the graph. */
export const unrolledSteps = integerBetween(1, 50);

interface UnrolledPgd extends PgdSteps {
  ball: Ball;
  start?: Value;
  recompute?: boolean;
}

/**
 * The points within the ball around each image that raise a loss most, as constants. It is one
 * expression, so that a training step attacks its own current weights.
 */
export function unrolledPgd(
  lossAt: (points: Value) => Value,
  images: Value,
  { ball, start = images, recompute, ...settings }: UnrolledPgd,
): Value {
  const stepSize = stepSizeOf(settings, ball.radius);
  let points = ball.project(start, images);
  for (let step = 0; step < settings.steps; step++) {
    const here = watch(points);
    const direction = finiteOrZero(gradient(lossAt(here), here, { recompute }));
    points = stopGradient(ball.ascend(here, direction, stepSize, images));
  }
  return points;
}

import { maximum, reciprocal, sub, type Value } from '@shiftwork/engine';
import type { Context } from '@shiftwork/job-runtime';
import { type Chosen, count, family, fractionBelowOne, methodDefiner } from '@shiftwork/spec';

/** The share of the newest weights in the average, at a step counted from 1. */
export type Averaging = (step: Value) => Value;

const defineAverage = methodDefiner<void, Averaging>();

const ema = defineAverage({
  name: 'ema',
  description: 'An exponential moving average, which starts as the plain mean.',
  options: {
    decay: fractionBelowOne.default(0.999).describe('How much of the average each step keeps.'),
  },
  create:
    ({ decay }) =>
    (step) =>
      maximum(reciprocal(step), 1 - decay),
});

const uniform = defineAverage({
  name: 'uniform',
  description: 'The plain mean of the weights after each step, from some step on.',
  options: { fromStep: count.default(1).describe('The first step that counts.') },
  create:
    ({ fromStep }) =>
    (step) =>
      reciprocal(maximum(sub(step, fromStep - 1), 1)),
});

export const averages = family([ema, uniform]);

export function warnOfLateAverage(
  job: Context,
  average: Chosen<typeof averages> | undefined,
  steps: number,
): void {
  if (average?.name === 'uniform' && average.fromStep > steps) {
    const fault = `params.average starts at step ${average.fromStep} of ${steps}, so it is just the last weights`;
    job.warn(`${fault}. Lower its "fromStep", or extend the job.`);
  }
}

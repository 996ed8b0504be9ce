import { family, methodDefiner, wholeNumber } from '@shiftwork/spec';

/** What multiplies the learning rate at a step, counted from 0. */
type Schedule = (step: number) => number;

const defineSchedule = methodDefiner<{ steps: number }, Schedule>();

const warmupSteps = wholeNumber
  .default(0)
  .describe('Steps over which the learning rate first rises in a line to its full value.');

function afterWarmup(length: number, schedule: Schedule): Schedule {
  return (step) => (step < length ? (step + 1) / length : schedule(step - length));
}

const cosine = defineSchedule({
  name: 'cosine',
  description: 'The learning rate falls to zero along half a cosine, step by step.',
  options: { warmupSteps },
  create(options, { steps }) {
    const falling = steps - options.warmupSteps;
    return afterWarmup(
      options.warmupSteps,
      (step) => (1 + Math.cos((Math.PI * step) / falling)) / 2,
    );
  },
});

const constant = defineSchedule({
  name: 'constant',
  description: 'The learning rate stays as it is.',
  options: { warmupSteps },
  create: (options) => afterWarmup(options.warmupSteps, () => 1),
});

export const schedules = family([cosine, constant]);

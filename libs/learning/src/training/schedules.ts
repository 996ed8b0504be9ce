import { family, methodDefiner } from '@shiftwork/protocol';

/** What multiplies the learning rate at a step, counted from 0. */
export type Schedule = (step: number) => number;

const defineSchedule = methodDefiner<{ steps: number }, Schedule>();

const cosine = defineSchedule({
  name: 'cosine',
  description: 'The learning rate falls to zero along half a cosine, step by step.',
  options: {},
  create:
    (_, { steps }) =>
    (step) =>
      (1 + Math.cos((Math.PI * step) / steps)) / 2,
});

const constant = defineSchedule({
  name: 'constant',
  description: 'The learning rate stays as it is.',
  options: {},
  create: () => () => 1,
});

export const schedules = family([cosine, constant]);

import { numeric, wholeNumber } from '@shiftwork/protocol';
import { z } from 'zod';

const between = (least: number, most: number) => numeric(z.number().int().min(least).max(most));

export const sampling = {
  steps: between(2, 100_000)
    .default(100)
    .describe('Equal steps from pure noise to an image. Starting lower takes that part of them.'),
  codebookSize: between(1, 2 ** 20)
    .default(256)
    .describe('Noise vectors to choose from at each step.'),
};

export type Sampling = z.output<z.ZodObject<typeof sampling>>;

export const switchTime = wholeNumber.default(100);

/** The most that a set of indices can say about one image. */
export function bitsOf({ steps, codebookSize }: Sampling): number {
  return (steps - 1) * Math.log2(codebookSize);
}

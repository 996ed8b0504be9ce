import { count, family, fraction, methodDefiner, nonNegativeNumber } from '@shiftwork/protocol';
import { z } from 'zod';

// "Towards Calibrated Robust Fine-Tuning of Vision-Language Models"

const lambda = (preset: number) =>
  nonNegativeNumber.default(preset).describe("The weight of the teacher's soft targets.");

const teaching = {
  lambda: lambda(1),
  teacherEvery: count
    .optional()
    .describe('Steps between two moves of the teacher. By default a fiftieth of all steps.'),
  teacherMomentum: z
    .tuple([fraction, fraction])
    .default([0.05, 0.9])
    .describe('How much of itself the teacher keeps in a move, at first and in the end.'),
  ramp: fraction.default(0.2).describe('The share of the steps over which the momentum rises.'),
  distil: z
    .enum(['both', 'rows', 'columns'])
    .default('both')
    .describe("For CLIP: each image's choice of texts (rows), or each text's of images (columns)."),
};

export type Teaching = z.output<z.ZodObject<typeof teaching>>;

const penalties = {
  orthogonality: nonNegativeNumber
    .default(0.2)
    .describe("The weight of the image projection's distance from an orthogonal one."),
  overlap: nonNegativeNumber
    .default(0.05)
    .describe('The weight of the norm of the product of the two projections.'),
};

export type Penalties = z.output<z.ZodObject<typeof penalties>>;

/** What a method adds to fitting the labels. */
export interface Restraints {
  teaching?: Teaching;
  penalties?: Penalties;
}

const defineMethod = methodDefiner<void, Restraints>();

const carot = defineMethod({
  name: 'carot',
  description: 'A slowly moving copy of the model supplies soft targets.',
  options: teaching,
  create: (options) => ({ teaching: options }),
});

const carotV2 = defineMethod({
  name: 'carot-v2',
  description: "For CLIP: the authors' later version, with two penalties on the projections.",
  options: { ...teaching, lambda: lambda(1.5), ...penalties },
  create: (options) => ({ teaching: options, penalties: options }),
});

const plain = defineMethod({
  name: 'plain',
  description: 'The labels alone: cross-entropy for a classifier, and FLYP for CLIP.',
  options: {},
  create: () => ({}),
});

export const tuningMethods = family([carot, carotV2, plain]);

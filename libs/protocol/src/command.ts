import { z } from 'zod';
import { defineKind, type SpecOf } from './kind';
import { label } from './spec/choice';
import { looseText } from './spec/envelope';
import { fileInput } from './spec/sources';

const scalar = z.union([z.string(), z.number(), z.boolean()], 'needs text, a number or a boolean');

const variableName = z
  .string()
  .regex(/^[A-Za-z_]\w*$/, 'needs letters, digits and underscores')
  .refine((name) => !name.startsWith('SHIFTWORK_'), 'is reserved. Drop "SHIFTWORK_" from it.');

const inputs = z
  .record(label, fileInput)
  .describe('Each appears as $SHIFTWORK_INPUTS/NAME. "code" becomes the working directory.');

const params = z.strictObject({
  command: z
    .array(looseText(), 'needs a list, such as [python, train.py], since no shell is involved')
    .min(1)
    .refine(([program]) => program !== '', 'needs the name of a program first')
    .describe('The program and its first arguments.'),
  args: z.record(z.string(), scalar).default({}).describe('Each is added as --NAME=VALUE.'),
  env: z.record(variableName, scalar).default({}).describe('Environment variables.'),
});

/** It lives in the protocol because supervisors carry it out themselves. */
export const commandKind = defineKind({
  name: 'command',
  description: "Run any program. Whatever it leaves in $SHIFTWORK_OUTPUTS is the job's outputs.",
  execution: 'command',
  inputs,
  params,
  outputs: {},
});

export type CommandSpec = SpecOf<typeof inputs, typeof params>;

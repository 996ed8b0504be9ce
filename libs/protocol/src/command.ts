import { z } from 'zod';
import { defineKind, type SpecOf } from './kind';
import { label } from './spec/choice';
import { looseText } from './spec/envelope';
import { input, source } from './spec/sources';

const scalar = z.union([z.string(), z.number(), z.boolean()], 'needs text, a number or a boolean');

const variableName = z
  .string()
  .regex(/^[A-Za-z_]\w*$/, 'needs letters, digits and underscores')
  .refine((name) => !name.startsWith('SHIFTWORK_'), 'is reserved. Drop "SHIFTWORK_" from it.');

const revision = z.strictObject({
  commit: z.string().regex(/^[0-9a-f]{40,64}$/, 'needs the whole hash of a commit'),
  dirty: z.boolean().describe('Whether the folder differed from that commit.'),
});

export type Revision = z.output<typeof revision>;

const commandInput = input({
  from: source.describe('The file or folder.'),
  git: revision.optional().describe('Where the code came from. The CLI fills it in.'),
});

const inputs = z
  .record(label, commandInput)
  .describe('Each appears as $SHIFTWORK_INPUTS/NAME. "code" becomes the working directory.');

const environment = z
  .strictObject({
    conda: looseText(z.string().min(1)).optional().describe("A conda environment's name or path."),
    venv: looseText(z.string().min(1)).optional().describe("A virtualenv's name or path."),
  })
  .refine(({ conda, venv }) => !conda !== !venv, 'needs either {conda: NAME} or {venv: NAME}');

const wandb = z.strictObject({
  floats: z
    .array(z.string())
    .default([])
    .describe('The args whose whole values are written as 1.0, by their dotted paths.'),
});

const params = z.strictObject({
  command: z
    .array(looseText(), 'needs a list, such as [python, train.py], since no shell is involved')
    .min(1)
    .refine(([program]) => program !== '', 'needs the name of a program first')
    .describe('The program and its first arguments.'),
  args: z.record(z.string(), z.unknown()).default({}).describe('Each is added as --NAME=VALUE.'),
  env: z.record(variableName, scalar).default({}).describe('Environment variables.'),
  environment: environment.optional().describe('An environment of the worker to run in.'),
  wandb: wandb
    .optional()
    .describe("Pass args as W&B does: only through the command's macros, and spelt as in Python."),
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

import {
  count,
  fraction,
  input,
  looseText,
  oneOrMany,
  sources,
  wholeNumber,
} from '@shiftwork/protocol';
import { z } from 'zod';
import { corruptionSchema } from './corruptions/corrupt';

const values = oneOrMany(z.array(looseText()).min(1)).optional();

const filter = z.strictObject({
  class: values.describe('Classes, by name or number.'),
  client: values.describe('Clients, by name or number.'),
  domain: values.describe('Domains, by name or number.'),
});

function interval(bound: z.ZodType<number>) {
  return z.tuple([bound, bound]).refine(([start, end]) => start < end, {
    error: 'needs [start, end], with the start before the end',
  });
}

const classes = z
  .array(looseText())
  .min(2)
  .refine((names) => new Set(names).size === names.length, { error: 'lists a class twice' });

/** An input that is a data set. Rows are selected in the order of these fields. */
export const dataInput = input({
  from: sources.describe('One file, or several to concatenate.'),
  labels: sources.optional().describe('The labels of each file, where they lie in a second file.'),
  classes: classes.optional().describe("The classes' names, in the order of their labels."),
  where: filter.optional().describe('Keep only rows with these values.'),
  exclude: filter.optional().describe('Drop rows with any of these values.'),
  range: interval(wholeNumber).optional().describe('Keep the rows from start up to, but not, end.'),
  split: interval(fraction)
    .optional()
    .describe('Keep a seeded part: [0, 0.8] and [0.8, 1] share no row.'),
  sample: count.optional().describe('Keep this many rows, drawn by the seed.'),
  corruption: corruptionSchema.optional().describe('Corrupt the images.'),
});

export type DataInput = z.output<typeof dataInput>;
export type Filter = z.output<typeof filter>;

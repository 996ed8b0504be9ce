import { z } from 'zod';
import { label, oneOrMany } from './choice';
import { bytes, numeric, seconds, wholeNumber } from './numbers';

export const DEFAULT_PROJECT = 'default';

/** Text that people may well write as a bare number, such as a name or a tag. */
export function looseText(schema: z.ZodString = z.string()) {
  const toText = (value: unknown) => (typeof value === 'number' ? String(value) : value);
  return z.preprocess(toText, schema).meta({ shorthand: { type: 'number' } });
}

const gpus = numeric(
  z
    .number()
    .min(0)
    .max(64)
    .refine((share) => share <= 1 || Number.isInteger(share), {
      error: 'needs a share of one GPU, or a whole number of GPUs',
    }),
);

export const resourcesSchema = z.strictObject({
  gpus: gpus.default(0).describe('A share of one GPU, or a number of whole GPUs.'),
  threads: numeric(z.number().int().min(1).max(1024)).default(1).describe('CPU threads.'),
  memory: bytes.default(0).describe('Memory to book, such as 4GiB. It is not enforced.'),
  pool: label.optional().describe('Run only on workers of this pool.'),
});

export type Resources = z.output<typeof resourcesSchema>;

/** The fields that every kind shares. */
export const envelopeShape = {
  kind: z.string().describe('What to run.'),
  name: looseText(z.string().min(1).max(200)).optional().describe('A name for people.'),
  project: label.default(DEFAULT_PROJECT).describe('The project that the job belongs to.'),
  tags: oneOrMany(z.array(looseText(z.string().min(1).max(100))).max(50))
    .default([])
    .describe('Words to find the job by.'),
  vars: z
    .record(z.string(), z.unknown())
    .default({})
    .describe('Values that replace each ${vars.NAME} in the spec.'),
  seed: wholeNumber.default(0).describe('Every random draw derives from it.'),
  priority: numeric(z.number().int().min(-1000).max(1000))
    .default(0)
    .describe('Higher runs sooner.'),
  timeout: seconds.optional().describe('How long one attempt may take, such as 90s or 2h.'),
  retries: numeric(z.number().int().min(0).max(100))
    .default(3)
    .describe('Further attempts after transient faults, such as a lost worker.'),
  preemptible: z
    .boolean()
    .optional()
    .describe('Whether more urgent work may interrupt it. Commands default to false.'),
  resources: resourcesSchema.prefault({}).describe('What the job books on a worker.'),
};

export const specSchema = z
  .strictObject({
    ...envelopeShape,
    inputs: z.record(z.string(), z.unknown()).default({}).describe("The kind's files."),
    params: z.record(z.string(), z.unknown()).default({}).describe("The kind's options."),
  })
  .meta({ id: 'Spec' });

/** A spec with its shorthands expanded and its defaults filled in. */
export type Spec = z.output<typeof specSchema>;

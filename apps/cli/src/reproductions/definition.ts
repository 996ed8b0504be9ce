import { label, oneOrMany, paperSchema, wholeNumber } from '@shiftwork/spec';
import { type FieldError, suggest } from '@shiftwork/util';
import { z } from 'zod';

export const FAMILIES = [
  'Federated learning',
  'Test-time adaptation',
  'Out-of-distribution detection',
  'Attacks and defences',
  'Calibration',
] as const;

const text = z.string().trim().min(1);
const names = oneOrMany(z.array(z.string()).min(1));
const steps = z.record(label, z.looseObject({}));

/**
 * Keys of a run's summary, whose mean is the figure. `{row}` and `{column}` stand for the ids, and
 * `*` for any text without a slash.
 */
const keys = names;

/** What specs name as `input:NAME` or `input:NAME/PATH`. Without `from`, the user must give it. */
const inputs = z.record(label, z.strictObject({ description: text, from: z.string().optional() }));

const column = z.strictObject({
  label: text,
  key: keys.optional(),
  /** Multiplies our figure, into the paper's unit. */
  scale: z.number().default(100),
  /** Is then added. An error rate is an accuracy with a scale of -100 and an offset of 100. */
  offset: z.number().default(0),
  digits: wholeNumber.default(1),
});

const row = z.strictObject({
  label: text,
  /** One for each column, or null where the paper has none. */
  published: z.array(z.number().nullable()).optional(),
  /** By column, in place of its key. Null leaves the figure out. */
  keys: z.record(z.string(), keys.nullable()).default({}),
});

const table = z.strictObject({
  source: text,
  measure: text,
  key: keys,
  columns: z.record(z.string(), column),
  rows: z.record(z.string(), row),
});

/** In each of the columns, the row is above or below each rival, by more than `by`. */
const check = z
  .strictObject({
    row: z.string(),
    columns: names,
    above: names.optional(),
    below: names.optional(),
    /** The rivals' column, where it is another. */
    in: z.string().optional(),
    by: z.number().default(0),
  })
  .refine(({ above, below }) => !above !== !below, 'needs either "above" or "below"');

const setUp = z.strictObject({
  seeds: z.array(wholeNumber).min(1).default([0, 1, 2]),
  /** Shared models, whose steps come before its own. */
  uses: oneOrMany(z.array(label)).default([]),
  vars: z.record(z.string(), z.unknown()).default({}),
  steps,
  /** In place of the table's. */
  key: keys.optional(),
  differences: z.array(text),
});

const fields = z.strictObject({
  name: text,
  paper: paperSchema,
  family: z.enum(FAMILIES),
  claim: text,
  table,
  checks: z.array(check).min(1),
  /** Why the claim did not show in the recorded run. */
  cause: text.optional(),
  inputs: inputs.default({}),
  default: setUp,
  full: setUp,
});

export const definitionSchema = fields.superRefine((definition, context) => {
  for (const { path, message } of [...checkRows(definition), ...checkChecks(definition)]) {
    context.addIssue({ code: 'custom', path: [path], message });
  }
});

export const sharedSchema = z.strictObject({
  inputs,
  models: z.record(label, z.strictObject({ description: text, steps })),
});

export type Definition = z.output<typeof fields>;
export type Shared = z.output<typeof sharedSchema>;
export type Inputs = z.output<typeof inputs>;
export type PaperTable = z.output<typeof table>;
export type Check = z.output<typeof check>;
export type Size = 'default' | 'full';

function checkRows({ table: { rows, columns } }: Definition): FieldError[] {
  const count = Object.keys(columns).length;
  return Object.entries(rows).flatMap(([id, { published, keys: own }]) => {
    const path = `table.rows.${id}`;
    const message = `needs a published figure or null for each of the ${count} columns`;
    const miscounted = published && published.length !== count ? [{ path, message }] : [];
    return [...miscounted, ...unknownAmong(Object.keys(own), columns, path)];
  });
}

function checkChecks({ table: { rows, columns }, checks }: Definition): FieldError[] {
  return checks.flatMap((one, index) => [
    ...unknownAmong([one.row, ...(one.above ?? one.below ?? [])], rows, `checks.${index}`),
    ...unknownAmong([...one.columns, ...(one.in ? [one.in] : [])], columns, `checks.${index}`),
  ]);
}

function unknownAmong(ids: string[], known: object, path: string): FieldError[] {
  return ids
    .filter((id) => !Object.hasOwn(known, id))
    .map((id) => ({ path, message: `"${id}" is unknown. ${suggest(id, Object.keys(known))}` }));
}

import { count, either, numeric, type SpecOf, wholeNumber } from '@shiftwork/protocol';
import { rangeSchema, samplers, Space, stoppingSchema } from '@shiftwork/search';
import { z } from 'zod';

const MOST_FIELDS = 100;
const MOST_SEEDS = 1000;
export const MOST_TRIALS = 1_000_000;
export const DEFAULT_TRIALS = 100;

const objective = z.strictObject({
  metric: z.string().min(1).describe("A key of each trial's summary."),
  goal: z.enum(['minimize', 'maximize']).default('minimize').describe('Which way is better.'),
  target: numeric().optional().describe('No trial starts once one has reached this value.'),
});

const seedList = z
  .array(wholeNumber)
  .min(1)
  .max(MOST_SEEDS)
  .refine((seeds) => new Set(seeds).size === seeds.length, 'lists a seed twice');

const written = z.strictObject({
  job: z.looseObject({}).describe('The spec that each trial starts from.'),
  space: z
    .record(z.string().regex(/^[^.]+(\.[^.]+)*$/, 'needs a path such as params.lr'), rangeSchema)
    .refine((space) => Object.keys(space).length <= MOST_FIELDS, {
      error: `may have at most ${MOST_FIELDS} fields`,
    })
    .default({})
    .describe('The values to try, by their path in the job, or as vars.NAME.'),
  search: samplers.defaultingTo({ name: 'grid' }).describe('How points are chosen.'),
  objective: objective.optional().describe('What ranks the trials.'),
  trials: numeric(z.number().int().min(1).max(MOST_TRIALS))
    .optional()
    .describe(`How many points to try. By default all of a grid, and otherwise ${DEFAULT_TRIALS}.`),
  seeds: either(Array.isArray, seedList, numeric(z.number().int().min(1).max(MOST_SEEDS)))
    .optional()
    .describe('Run each point with these seeds, or with this many counted from "seed".'),
  parallel: count
    .optional()
    .describe('The most trials at once. By default, enough to keep the online workers busy.'),
  stopping: stoppingSchema.optional().describe('A rule that stops poor trials early.'),
});

export const sweepInputs = z.strictObject({});

export const sweepParams = written.transform((params) => {
  const { size } = new Space(params.space);
  const preset = params.search.name === 'grid' ? size : Math.min(size, DEFAULT_TRIALS);
  return { ...params, trials: params.trials ?? preset };
});

export type SweepSpec = SpecOf<typeof sweepInputs, typeof sweepParams>;
export type Objective = z.output<typeof objective>;

/** Without `seeds`, each point runs once, with whichever seed its spec comes to have. */
export function seedsOf({ seed, params: { seeds } }: SweepSpec): (number | undefined)[] {
  if (typeof seeds === 'number') {
    return Array.from({ length: seeds }, (_, index) => seed + index);
  }
  return seeds ?? [undefined];
}

/** Samplers and stoppers minimise, so a value becomes a loss by this factor, and a loss a value. */
export function signOf(given: Objective | undefined): number {
  return given?.goal === 'maximize' ? -1 : 1;
}

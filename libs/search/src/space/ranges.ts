import { either, isRecord, numeric, positiveNumber } from '@shiftwork/protocol';
import { z } from 'zod';

const log = z.boolean().default(false);
const round = positiveNumber.optional().describe('Round each value to a multiple of this.');

const categories = z
  .strictObject({
    values: z.array(z.unknown()).min(1).describe('The values to choose from.'),
    weights: z.array(positiveNumber).optional().describe('How likely each is to be drawn.'),
  })
  .refine(({ values, weights }) => !weights || weights.length === values.length, {
    path: ['weights'],
    error: 'needs one weight for each value',
  })
  .refine(
    ({ values }) => new Set(values.map((one) => JSON.stringify(one))).size === values.length,
    {
      error: 'lists a value twice. To repeat trials, give "seeds".',
    },
  );

const numberType = z.enum(['integer', 'real']);

const bounds = z.strictObject({
  min: numeric().describe('The lowest value.'),
  max: numeric().describe('The highest value.'),
  // People may leave it out, since it is inferred before this schema sees it.
  type: numberType
    .optional()
    .pipe(numberType)
    .describe(
      '"integer" by default where both bounds are written as integers, as 0 is and 0.0 is not.',
    ),
  log: log.describe('Spread the values evenly over orders of magnitude.'),
  step: positiveNumber.optional().describe('Take only min, min + step, and so on.'),
  round,
});

export type Interval = z.output<typeof bounds>;

/** What must hold of an interval, with the field to blame and the cure. */
const INTERVAL_RULES: [(range: Interval) => boolean, keyof Interval, string][] = [
  [({ min, max }) => min < max, 'max', 'must be more than min. For one value, write [VALUE].'],
  [({ min, max }) => Number.isFinite(max - min), 'max', 'is too far from min'],
  [({ log, min }) => !log || min > 0, 'min', 'must be more than 0 on a log scale'],
  [({ log, step }) => !log || !step, 'step', 'does not go with a log scale. Use "round".'],
  [
    ({ type, min, max, step = 1 }) =>
      type === 'real' || [min, max, step].every(Number.isSafeInteger),
    'type',
    'is "integer", so min, max and step need whole numbers',
  ],
];

const interval = z.preprocess(inferType, bounds).superRefine((range, context) => {
  for (const [holds, field, message] of INTERVAL_RULES) {
    if (!holds(range)) {
      context.addIssue({ code: 'custom', path: [field], message });
    }
  }
});

/** A bound that was written as `0.0` or `1e3` arrives as text: see `readDocument`. */
function inferType(range: unknown): unknown {
  if (!isRecord(range)) {
    return range;
  }
  const isWhole = [range.min, range.max, range.step ?? 1].every(Number.isInteger);
  return { ...range, type: range.type ?? (isWhole ? 'integer' : 'real') };
}

const distribution = z.discriminatedUnion('distribution', [
  z.strictObject({
    distribution: z.literal('normal'),
    mean: numeric().default(0).describe('The centre.'),
    deviation: positiveNumber.default(1).describe('The standard deviation.'),
    log: log.describe('Take the exponential of each draw.'),
    round,
  }),
  z.strictObject({
    distribution: z.literal('beta'),
    a: positiveNumber.default(1).describe('The first shape.'),
    b: positiveNumber.default(1).describe('The second shape.'),
    round,
  }),
]);

const has = (key: string) => (range: unknown) => isRecord(range) && key in range;

/** The values that one field may take. A list is short for `{values: LIST}`. */
export const rangeSchema = z
  .preprocess(
    (range) => (isRecord(range) ? range : { values: Array.isArray(range) ? range : [range] }),
    either(has('values'), categories, either(has('distribution'), distribution, interval)),
  )
  .meta({ shorthand: { not: { type: 'object' } } });

export type Categories = z.output<typeof categories>;
export type Distribution = z.output<typeof distribution>;
export type Range = z.output<typeof rangeSchema>;

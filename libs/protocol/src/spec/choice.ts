import { z } from 'zod';
import { isRecord } from '../collections';

type Alternative = z.ZodObject<{ name: z.ZodLiteral<string> }, z.core.$strict>;
type Alternatives = readonly [Alternative, ...Alternative[]];

export const label = z
  .string()
  .regex(/^[\w][\w+-]{0,63}$/, 'needs up to 64 letters, digits, hyphens or underscores');

/** One of the algorithms that a `choice` offers. */
export function algorithm<Name extends string, Options extends z.ZodRawShape>(
  name: Name,
  description: string,
  options: Options,
) {
  const as = label.optional().describe('A label that tells two of one name apart.');
  return z.strictObject({ name: z.literal(name), as, ...options }).describe(description);
}

/** An algorithm's name, with options that replace its own defaults. */
export type Preset = { name: string } & Record<string, unknown>;

/**
 * Takes an algorithm's name, or `{name, ...options}`. Options alone go to the preset's algorithm,
 * which is the first unless given.
 */
export function choice<const Offered extends Alternatives>(alternatives: Offered, preset?: Preset) {
  const names = alternatives.map((alternative) => alternative.shape.name.value);
  const base = preset ?? { name: names[0] };
  const expand = (written: unknown): unknown => {
    const value = typeof written === 'string' ? { name: written } : written;
    const isPreset = isRecord(value) && (value.name ?? base.name) === base.name;
    return isPreset ? { ...base, ...value } : value;
  };
  return z
    .preprocess(expand, z.discriminatedUnion('name', alternatives))
    .meta({ shorthand: { enum: names } });
}

interface Labelled {
  name: string;
  as?: string;
}

/** The name under which a chosen algorithm's results are reported. */
export function labelOf(chosen: Labelled): string {
  return chosen.as ?? chosen.name;
}

/** Several chosen algorithms, whose labels must differ. */
export function choiceList<One extends z.ZodType<Labelled>>(one: One) {
  const list = z.array(one).superRefine((chosen, context) => {
    const labels = chosen.map(labelOf);
    const repeated = labels.findIndex((name, index) => labels.indexOf(name) < index);
    if (repeated >= 0) {
      const message = `"${labels[repeated]}" is listed twice. Tell the two apart with "as: LABEL".`;
      context.addIssue({ code: 'custom', path: [repeated], message });
    }
  });
  return oneOrMany(list);
}

/** A list that may be written as its only entry. */
export function oneOrMany<List extends z.ZodType<unknown[]>>(list: List) {
  const wrap = (value: unknown): unknown =>
    Array.isArray(value) || value === undefined ? value : [value];
  return z.preprocess(wrap, list).meta({ shorthand: { not: { type: 'array' } } });
}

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

/** Takes an algorithm's name, or `{name, ...options}`. Options alone go to the first algorithm. */
export function choice<const Offered extends Alternatives>(alternatives: Offered) {
  const names = alternatives.map((alternative) => alternative.shape.name.value);
  const expand = (value: unknown): unknown => {
    if (typeof value === 'string') {
      return { name: value };
    }
    return isRecord(value) && !('name' in value) ? { name: names[0], ...value } : value;
  };
  return z
    .preprocess(expand, z.discriminatedUnion('name', alternatives))
    .meta({ shorthand: { enum: names } });
}

interface Chosen {
  name: string;
  as?: string;
}

/** The name under which a chosen algorithm's results are reported. */
export function labelOf(chosen: Chosen): string {
  return chosen.as ?? chosen.name;
}

/** Several chosen algorithms, whose labels must differ. */
export function choiceList<One extends z.ZodType<Chosen>>(one: One) {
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

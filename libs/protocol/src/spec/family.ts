import type { z } from 'zod';
import { algorithm, choice, type Preset } from './choice';

type SchemaOf<Name extends string, Options extends z.ZodRawShape> = ReturnType<
  typeof algorithm<Name, Options>
>;

export interface MethodDefinition<Name, Options extends z.ZodRawShape, Context, Made> {
  name: Name;
  description: string;
  options: Options;
  create(options: z.output<z.ZodObject<Options>>, context: Context): Made;
}

/** One algorithm of a family: its options, and how to make it from them. */
export interface Method<Schema, Context, Made> {
  name: string;
  schema: Schema;
  create(options: never, context: Context): Made;
}

/** Gives the function with which the members of one family are defined. */
export function methodDefiner<Context, Made>() {
  return <Name extends string, Options extends z.ZodRawShape>(
    definition: MethodDefinition<Name, Options, Context, Made>,
  ): Method<SchemaOf<Name, Options>, Context, Made> => ({
    name: definition.name,
    schema: algorithm(definition.name, definition.description, definition.options),
    create: (options, context) => definition.create(options, context),
  });
}

type AnySchema = z.ZodObject<{ name: z.ZodLiteral<string> }, z.core.$strict>;
type AnyMethod = Method<AnySchema, never, unknown>;
type Members = readonly [AnyMethod, ...AnyMethod[]];
type SchemasOf<Listed extends Members> = { [Index in keyof Listed]: Listed[Index]['schema'] };

/** Algorithms of which a spec chooses one. Options without a name go to the first. */
export function family<const Listed extends Members>(members: Listed) {
  type Context = Listed[0] extends Method<AnySchema, infer Given, unknown> ? Given : never;
  type Made = Listed[0] extends Method<AnySchema, never, infer Result> ? Result : never;
  const schemas = members.map((member) => member.schema) as SchemasOf<Listed>;
  const create = (chosen: { name: string }, context: Context) => {
    const member = members.find(({ name }) => name === chosen.name);
    if (!member) {
      throw new RangeError(`No method is named "${chosen.name}"`);
    }
    return member.create(chosen as never, context as never) as Made;
  };
  return {
    names: members.map(({ name }) => name),
    schema: choice(schemas),
    /** The schema of a field that may be left out. */
    defaultingTo: (preset: Preset) => choice(schemas, preset).prefault(preset),
    create,
  };
}

/** What a spec says once it has chosen from a family. */
export type Chosen<Family extends { schema: z.ZodType }> = z.output<Family['schema']>;

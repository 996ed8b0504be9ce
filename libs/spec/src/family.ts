import { InputError, isRecord } from '@shiftwork/util';
import type { z } from 'zod';
import { algorithm, choice, label, type Preset } from './choice';
import type { Paper } from './paper';

type SchemaOf<Name extends string, Options extends z.ZodRawShape> = ReturnType<
  typeof algorithm<Name, Options>
>;

/** Some options as a spec gives them, with their defaults filled in. */
export type OptionsOf<Options extends z.ZodRawShape> = z.output<z.ZodObject<Options>>;

export interface MethodDefinition<Name, Options extends z.ZodRawShape, Context, Made> {
  name: Name;
  description: string;
  paper?: Paper;
  options: Options;
  create(options: OptionsOf<Options>, context: Context): Made;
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
    schema: algorithm(
      definition.name,
      definition.description,
      definition.options,
      definition.paper,
    ),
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
  const all: AnyMethod[] = [...members];
  const schemas = members.map((member) => member.schema) as SchemasOf<Listed>;
  const builtIn = members.map(({ name }) => name);
  const names = [...builtIn];
  const create = (chosen: { name: string }, context: Context) => {
    const member = all.find(({ name }) => name === chosen.name);
    if (!member) {
      throw new RangeError(`No method is named "${chosen.name}"`);
    }
    return member.create(chosen as never, context as never) as Made;
  };
  /** Before any spec is read, since zod lists a union's options when it first needs them. */
  const add = (method: AnyMethod) => {
    if (names.includes(method.name)) {
      throw new InputError(
        `A plugin's method is named "${method.name}", as another is. Rename it.`,
      );
    }
    all.push(method);
    names.push(method.name);
    (schemas as unknown as AnySchema[]).push(method.schema);
  };
  return {
    names,
    builtIn,
    members: all as readonly Listed[number][],
    schema: choice(schemas),
    /** The schema of a field that may be left out. */
    defaultingTo: (preset: Preset) => choice(schemas, preset).prefault(preset),
    create,
    add,
  };
}

/** A method as a plugin exports it. It joins its family when the plugin is loaded. */
export interface MethodPlugin {
  name: string;
  join(): void;
}

/** A family's function for defining members, in the form that plugins get. */
export function forPlugins<Definition extends { name: string }>(
  define: (definition: Definition) => AnyMethod,
  { add }: { add: (method: AnyMethod) => void },
): (definition: Definition) => MethodPlugin {
  return (definition) => {
    // A plugin in JavaScript has had no compiler to tell it.
    const { name, description, options, create } = definition as Record<string, unknown>;
    const isWhole =
      typeof description === 'string' && isRecord(options) && typeof create === 'function';
    if (!isWhole || !label.safeParse(name).success) {
      const needs =
        'a name of letters, digits and hyphens, a description, options: {...} and create()';
      throw new InputError(`A method needs ${needs}.`);
    }
    return { name: definition.name, join: () => add(define(definition)) };
  };
}

/** What a spec says once it has chosen from a family. */
export type Chosen<Family extends { schema: z.ZodType }> = z.output<Family['schema']>;

import { z } from 'zod';
import type { KindSummary } from '../api/kinds';
import type { Kind } from '../kind';
import { specSchemaOf } from './resolve';

export function summarizeKind(kind: Kind): KindSummary {
  const { name, description, execution, outputs } = kind;
  return { name, description, execution, outputs, schema: jsonSchemaOf(kind) };
}

/** The JSON Schema of a kind's specs as people write them, shorthands included. */
export function jsonSchemaOf(kind: Kind): Record<string, unknown> {
  return z.toJSONSchema(specSchemaOf(kind), {
    io: 'input',
    unrepresentable: 'any',
    override({ zodSchema, jsonSchema }) {
      // zod leaves out the default of a field that it preprocesses.
      if (zodSchema instanceof z.ZodDefault) {
        jsonSchema.default = zodSchema.def.defaultValue;
      }
      allowShorthand(jsonSchema);
    },
  });
}

/** Schemas that expand a shorthand describe it in their `shorthand` metadata. */
function allowShorthand(schema: Record<string, unknown>): void {
  const { shorthand, description, default: preset, ...longhand } = schema;
  if (shorthand === undefined) {
    return;
  }
  for (const key of Object.keys(schema)) {
    delete schema[key];
  }
  Object.assign(schema, { description, default: preset, anyOf: [longhand, shorthand] });
}

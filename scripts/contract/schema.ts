import { isRecord } from '@shiftwork/util';

/** The part of JSON Schema that the contract is written in. */
export interface Schema {
  [keyword: string]: unknown;
  $ref?: string;
  type?: string | string[];
  description?: string;
  enum?: unknown[];
  properties?: Record<string, Schema>;
  required?: string[];
  additionalProperties?: Schema | boolean;
  items?: Schema | boolean;
  prefixItems?: Schema[];
  anyOf?: Schema[];
  oneOf?: Schema[];
  minimum?: number;
  maximum?: number;
  /** OpenAPI 3.0 writes a flag beside the bound, and JSON Schema the bound itself. */
  exclusiveMinimum?: number | boolean;
  exclusiveMaximum?: number | boolean;
}

/** The ways in which a value may be written, each with at most one type and one fixed value. */
export function formsOf(schema: Schema): Schema[] {
  const { anyOf, oneOf, nullable, enum: values, ...rest } = schema;
  const alternatives = anyOf ?? oneOf;
  if (nullable) {
    return [...formsOf({ ...schema, nullable: false }), { type: 'null' }];
  }
  if (alternatives) {
    return alternatives.flatMap((alternative) => formsOf({ ...rest, ...alternative }));
  }
  if (values) {
    return values.map((value) => ({ const: value }));
  }
  if ('const' in rest) {
    return [{ const: rest.const }];
  }
  return Array.isArray(rest.type) ? rest.type.map((type) => ({ ...rest, type })) : [rest];
}

/** The field that tells this alternative from the others, such as an algorithm's name. */
export function tagOf(form: Schema): { field: string; value: string } | undefined {
  const { properties = {}, required = [] } = form;
  // An option that may be left out is no tag, even if it has only one value.
  const isTag = ([name, one]: [string, Schema]) =>
    'const' in one && (required.includes(name) || 'default' in one);
  const [field, schema] = Object.entries(properties).find(isTag) ?? [];
  return field === undefined ? undefined : { field, value: String(schema?.const) };
}

/** A copy of a document in which each `$ref` is replaced by what it points at. */
export function withoutReferences<Document>(document: Document): Document {
  const follow = (reference: string) =>
    reference
      .split('/')
      .slice(1)
      .reduce<unknown>((node, key) => (isRecord(node) ? node[key] : undefined), document);
  const expand = (node: unknown): unknown => {
    if (Array.isArray(node)) {
      return node.map(expand);
    }
    if (!isRecord(node)) {
      return node;
    }
    const { $ref, ...rest } = node;
    const target = typeof $ref === 'string' ? follow($ref) : {};
    if (!isRecord(target)) {
      throw new Error(`${String($ref)} points at nothing.`);
    }
    const entries = Object.entries({ ...target, ...rest });
    return Object.fromEntries(entries.map(([key, value]) => [key, expand(value)]));
  };
  return expand(document) as Document;
}

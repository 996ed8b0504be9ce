import type { Content, Contract, Operation } from './contract';
import type { Schema } from './schema';
import { schemaBreaks, type Use } from './schema-breaks';

type Kind = Contract['kinds']['kinds'][string];

/** Each way in which a program written against `before` may fail with `after`. */
export function contractBreaks(before: Contract, after: Contract): string[] {
  return [
    ...compareAll(routesOf(before), routesOf(after), '', routeBreaks),
    ...compareAll(before.kinds.kinds, after.kinds.kinds, 'kind ', kindBreaks),
    ...compareAll(before.cli, after.cli, 'command ', (old, now, path) =>
      schemaBreaks(old, now, 'sent', path),
    ),
    ...compareAll(before.exports, after.exports, 'module ', (old, now, path) =>
      old.filter((name) => !now.includes(name)).map((name) => `${path} ${name}: was removed`),
    ),
  ];
}

function compareAll<Item>(
  before: Record<string, Item>,
  after: Record<string, Item>,
  prefix: string,
  compare: (old: Item, now: Item, path: string) => string[],
): string[] {
  return Object.entries(before).flatMap(([name, old]) => {
    const now = after[name];
    return now === undefined ? `${prefix}${name}: was removed` : compare(old, now, prefix + name);
  });
}

function kindBreaks(before: Kind, after: Kind, path: string): string[] {
  return [
    ...schemaBreaks(before.schema, after.schema, 'sent', `${path} spec`),
    ...compareAll(before.outputs, after.outputs, `${path} output `, (old, now, output) =>
      old.type === now.type ? [] : [`${output}: is no longer of the type ${old.type}`],
    ),
  ];
}

function routesOf({ openapi }: Contract): Record<string, Operation> {
  const routes = Object.entries(openapi.paths).flatMap(([path, operations]) =>
    Object.entries(operations).map(
      ([method, operation]) => [`${method.toUpperCase()} ${path}`, operation] as const,
    ),
  );
  return Object.fromEntries(routes);
}

function routeBreaks(before: Operation, after: Operation, route: string): string[] {
  const needsBody = after.requestBody?.required && !before.requestBody?.required;
  return [
    ...schemaBreaks(parametersOf(before), parametersOf(after), 'sent', `${route} parameters`),
    ...(needsBody ? [`${route} body: is now required`] : []),
    ...contentBreaks(before.requestBody, after.requestBody, 'sent', `${route} body`),
    ...compareAll(before.responses, after.responses, `${route} reply `, (old, now, path) =>
      contentBreaks(old, now, 'read', path),
    ),
  ];
}

function parametersOf({ parameters = [] }: Operation): Schema {
  const named = parameters.map((one) => ({ ...one, name: `${one.in}.${one.name}` }));
  return {
    properties: Object.fromEntries(named.map(({ name, schema = {} }) => [name, schema])),
    required: named.filter(({ required }) => required).map(({ name }) => name),
  };
}

type Message = { content?: Content } | undefined;

function contentBreaks(before: Message, after: Message, use: Use, path: string): string[] {
  return compareAll(before?.content ?? {}, after?.content ?? {}, `${path} `, (old, now) =>
    schemaBreaks(old.schema ?? {}, now.schema ?? {}, use, path),
  );
}

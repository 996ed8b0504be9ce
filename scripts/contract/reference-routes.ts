import { codeList, prose, table } from './markdown';

interface Operation {
  summary?: string;
  parameters?: { name: string; in: string; description?: string }[];
}

export type Paths = Record<string, Record<string, Operation>>;

export function routesPage(paths: Paths): string[] {
  const operations = Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, { summary = '', parameters = [] }]) => ({
      route: `${method.toUpperCase()} ${path}`,
      summary,
      query: parameters.filter((parameter) => parameter.in === 'query'),
    })),
  );
  const routes = operations.map(({ route, summary, query }) => [
    codeList([route]),
    prose(summary),
    codeList(query.map(({ name }) => name)),
  ]);
  const meanings = operations
    .flatMap(({ query }) => query)
    .flatMap(({ name, description }) => (description ? [[`\`${name}\``, prose(description)]] : []));
  const distinct = new Map(meanings.map((row) => [row.join(), row]));
  return [
    '# Routes',
    'All but `/healthz` and `/readyz` need the header `Authorization: Bearer TOKEN`. [The guide](../api.md) has the conventions, and [`openapi.json`](../../contract/openapi.json) the bodies and replies.',
    table(['Route', 'What it does', 'Query'], routes),
    '## Query parameters',
    table(['Name', 'Meaning'], [...distinct.values()].sort()),
  ];
}

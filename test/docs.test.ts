import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { createProgram } from '@shiftwork/cli';
import { orchestrationKinds } from '@shiftwork/controllers';
import { implementations } from '@shiftwork/methods';
import { Catalog, mapAllSources, readDocument, resolveSpec } from '@shiftwork/spec';
import { describe, expect, it } from 'vitest';
import { blocksIn, FENCED, PAGES as manual } from './support/manual';
import { ROOT } from './support/processes';

const REPOSITORY_PATH =
  /(?<![\w./-])(?:apps|workers|libs|docs|examples|benchmarks|scripts|test|infra|assets|migrations|contract|\.ci)\/[\w./-]*\w/g;

const catalog = new Catalog([...implementations.map(({ kind }) => kind), ...orchestrationKinds]);
const read = (path: string) => readFileSync(join(ROOT, path), 'utf8');
const proseOf = (page: string) => read(page).replace(FENCED, '');

/** Where a page's relative links lead, from the repository's root. */
function linksIn(page: string) {
  const targets = [...proseOf(page).matchAll(/\]\(([^)\s]+)\)/g)].map(([, target]) => target);
  return targets
    .filter((target) => !/^[a-z]+:/.test(target))
    .map((target) => target.split('#'))
    .map(([path, anchor]) => ({ path: path ? join(dirname(page), path) : page, anchor }));
}

/** As GitHub makes them of headings. */
function anchorsIn(page: string): string[] {
  const headings = [...proseOf(page).matchAll(/^#+ (.+)$/gm)].map(([, heading]) => heading);
  return headings.map((heading) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N}_ -]/gu, '')
      .replaceAll(' ', '-'),
  );
}

function specsIn(page: string): string[] {
  return blocksIn(page, 'yaml').filter((text) => /^kind: /m.test(text));
}

/** The arguments of each call of the CLI, in shell blocks and in the text. */
function callsIn(page: string): string[][] {
  const inText = [...proseOf(page).matchAll(/`(.+?)`/g)].map(([, code]) => code);
  return [...blocksIn(page, 'sh').flatMap((block) => block.split('\n')), ...inText]
    .flatMap((line) => /^(?:npx )?shiftwork ([a-z][^#]*)/.exec(line)?.[1] ?? [])
    .map((call) => call.match(/'.*?'|".*?"|\S+/g));
}

/** The words that the CLI does not know. It throws at a flag's wrong value. */
function unknownIn(words: string[], command = createProgram()): string[] {
  const [name, ...rest] = words;
  if (command.commands.length > 0 && name) {
    const named = command.commands.find((one) => one.name() === name);
    return named ? unknownIn(rest, named) : [name];
  }
  return command.exitOverride().parseOptions(words).unknown;
}

/** Metrics such as `test/accuracy` look like paths. */
const isMetric = (path: string) => /^test\/\w+$/.test(path);

/** A last part in capitals, as in `releases/VERSION`, stands for any name. */
const withoutPlaceholder = (path: string) => path.replace(/\/[A-Z]+$/, '');

describe.each(['README.md', ...manual])('%s', (page) => {
  it('links to files that exist, and to headings that they have once', () => {
    const isBroken = ({ path, anchor }) =>
      !existsSync(join(ROOT, path)) ||
      (anchor !== undefined && anchorsIn(path).filter((one) => one === anchor).length !== 1);
    expect(linksIn(page).filter(isBroken)).toEqual([]);
  });

  it('names paths that exist', () => {
    const paths = (read(page).match(REPOSITORY_PATH) ?? [])
      .filter((path) => !isMetric(path))
      .map(withoutPlaceholder);
    expect(paths.filter((path) => !existsSync(join(ROOT, path)))).toEqual([]);
  });

  it('calls commands and flags that exist', () => {
    expect(callsIn(page).flatMap((words) => unknownIn(words))).toEqual([]);
  });

  it.each(specsIn(page))('shows a valid spec (%#)', (text) => {
    const spec = mapAllSources(readDocument(text), (source) =>
      source.startsWith('step:') ? source : 'artifact:any',
    );
    expect(() => resolveSpec(spec, catalog)).not.toThrow();
  });
});

it('lists every page in an index', () => {
  const indexes = manual.filter((page) => page.endsWith('README.md'));
  const listed = indexes.flatMap(linksIn).map(({ path }) => path);
  expect(manual.filter((page) => !listed.includes(page) && page !== 'docs/README.md')).toEqual([]);
});

it('describes no option twice in the reference', () => {
  const rows = manual
    .filter((page) => page.startsWith('docs/reference/'))
    .flatMap((page) => read(page).split(/^## /m))
    .filter((section) => !/^(Inputs|Outputs)\n/.test(section))
    .flatMap((section) => section.match(/^\| \[?`.*/gm) ?? []);
  expect(rows.length).toBeGreaterThan(500);
  expect(rows.filter((row, index) => rows.indexOf(row) !== index)).toEqual([]);
});

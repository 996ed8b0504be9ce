import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { readDocument, setPath } from '@shiftwork/spec';
import { range } from '@shiftwork/util';
import sharp from 'sharp';
import { temporaryFolder } from './folders';
import { Process, ROOT, type Settings } from './processes';

export const FENCED = /^ *```(\w*)\n([\s\S]*?)^ *```$/gm;

export const PAGES = readdirSync(join(ROOT, 'docs'), { recursive: true, encoding: 'utf8' })
  .filter((path) => path.endsWith('.md'))
  .map((path) => join('docs', path));

export function blocksIn(page: string, language: string): string[] {
  const blocks = [...readFileSync(join(ROOT, page), 'utf8').matchAll(FENCED)];
  return blocks.filter((block) => block[1] === language).map((block) => block[2]);
}

/** A spec's first line names its file. */
export function fileOf(spec: string): string | undefined {
  return /^# (\S+\.yaml)\n/.exec(spec)?.[1];
}

/** Saves a spec of the manual in the reader's folder, with changes as `--set` would write them. */
export function saveSpec(folder: string, text: string, changes: object = {}) {
  const spec = Object.entries(changes).reduce(
    (changed, [path, value]) => setPath(changed, path, value),
    readDocument(text),
  );
  writeFileSync(join(folder, fileOf(text)), JSON.stringify(spec));
  return spec;
}

const SIDE = 32;
const PHOTOS = {
  'photos/train/cat': { count: 12, stripe: 2 },
  'photos/train/dog': { count: 12, stripe: 8 },
  'photos/test/cat': { count: 10, stripe: 2 },
  'photos/test/dog': { count: 4, stripe: 8 },
  unknown: { count: 4, stripe: 16 },
};

/** A folder with the images that the manual's reader has. Each class has stripes of its own width. */
export async function readersFolder(files: Record<string, string | Uint8Array> = {}) {
  const folder = temporaryFolder(files);
  let drawn = 0;
  for (const [name, { count, stripe }] of Object.entries(PHOTOS)) {
    for (const index of range(count)) {
      drawn += 1;
      const level = (at) => (Math.floor(at / 3 / stripe) % 2) * 150 + ((at * drawn) % 101);
      const pixels = Uint8Array.from(range(3 * SIDE * SIDE), level);
      const path = join(folder, name, `${index}.png`);
      mkdirSync(dirname(path), { recursive: true });
      await sharp(pixels, { raw: { width: SIDE, height: SIDE, channels: 3 } }).toFile(path);
    }
  }
  return folder;
}

/** The settings of a shell in which `shiftwork` is the built command. */
export function withCommand(settings: Settings): Settings {
  const programs = temporaryFolder();
  const launcher = `#!/bin/sh\nexec "${process.execPath}" "${ROOT}dist/cli.js" "$@"\n`;
  writeFileSync(join(programs, 'shiftwork'), launcher, { mode: 0o755 });
  const PATH = [programs, settings.PATH ?? process.env.PATH].join(delimiter);
  return { ...settings, PATH, NODE_EXTRA_CA_CERTS: undefined };
}

/** Gives what it printed, and throws that if it fails. */
export async function runProgram(command: string[], settings: Settings, folder: string) {
  const [program, ...parameters] = command;
  const run = new Process(program, parameters, settings, folder);
  if ((await run.ended) !== 0) {
    throw new Error(`${command.join(' ')}\n${run.stdout}${run.stderr}`);
  }
  return run.stdout;
}

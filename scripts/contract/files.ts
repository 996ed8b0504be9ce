import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { format } from 'prettier';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const CONTRACT = join(ROOT, 'contract');
export const REFERENCE = join(ROOT, 'docs/reference');
export const RELEASES = join(ROOT, 'test/compatibility/releases');

export const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8')) as {
  version: string;
  dependencies: Record<string, string>;
};

export function writeText(path: string, text: string): void {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, text);
}

export async function writeJson(path: string, value: unknown): Promise<void> {
  writeText(path, await format(JSON.stringify(value), { parser: 'json', printWidth: 100 }));
}

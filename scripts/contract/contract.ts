import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { KindSummary } from '@shiftwork/spec';
import type { Paths } from './reference-routes';
import { type Schema, withoutReferences } from './schema';

/** The product's interface, as data. Each field is a JSON file of its name. */
export interface Contract {
  openapi: { info: { version: string }; paths: Paths };
  kinds: { kinds: Record<string, Omit<KindSummary, 'name'>>; $defs?: Record<string, Schema> };
  /** Each command's arguments and flags, as the fields of an object. */
  cli: Record<string, Schema>;
  /** The names that each module exports. */
  exports: Record<string, string[]>;
}

export function readContract(folder: string): Contract {
  const read = <Part extends keyof Contract>(part: Part) =>
    JSON.parse(readFileSync(join(folder, `${part}.json`), 'utf8')) as Contract[Part];
  return {
    openapi: withoutReferences(read('openapi')),
    kinds: withoutReferences(read('kinds')),
    cli: read('cli'),
    exports: read('exports'),
  };
}

import { readdir, readFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { readDocument, validate } from '@shiftwork/spec';
import { explaining, InputError, suggest, unlessMissing } from '@shiftwork/util';
import type { z } from 'zod';
import { type Definition, definitionSchema, type Shared, sharedSchema } from './definition';
import { recordSchema, type RunRecord } from './record';

const SHARED = 'shared';

export interface Reproduction extends Definition {
  id: string;
  shared: Shared;
  /** The run of the default size that comes with Shiftwork. */
  recorded?: RunRecord;
}

async function listPapers(folder: string): Promise<string[]> {
  const files = (await readdir(folder)).filter((name) => name.endsWith('.yaml'));
  return files.map((name) => basename(name, '.yaml')).filter((id) => id !== SHARED);
}

export async function readReproductions(folder: string): Promise<Reproduction[]> {
  const ids = (await listPapers(folder)).sort();
  return Promise.all(ids.map((id) => readReproduction(folder, id)));
}

export async function readReproduction(folder: string, written: string): Promise<Reproduction> {
  const id = written.toLowerCase();
  const ids = await listPapers(folder);
  if (!ids.includes(id)) {
    throw new InputError(`There is no paper "${written}". ${suggest(id, ids)}`);
  }
  return {
    ...(await readChecked(join(folder, `${id}.yaml`), definitionSchema)),
    id,
    shared: await readChecked(join(folder, `${SHARED}.yaml`), sharedSchema),
    recorded: await unlessMissing(readChecked(join(folder, 'runs', `${id}.json`), recordSchema)),
  };
}

async function readChecked<Schema extends z.ZodType>(path: string, schema: Schema) {
  const bytes = await readFile(path);
  return explaining(path, () => validate(schema, readDocument(bytes)));
}

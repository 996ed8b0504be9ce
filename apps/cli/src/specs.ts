import { existsSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { type Client, uploadInputs } from '@shiftwork/client';
import { isWandbSweep, readWandbSweep } from '@shiftwork/orchestration';
import {
  codeOf,
  decodeText,
  explaining,
  InputError,
  type Job,
  readDocument,
  setPath,
} from '@shiftwork/protocol';

export interface LocalSpec {
  document: unknown;
  /** Where its relative paths start. */
  folder: string;
}

const UNREADABLE: Record<string, string> = {
  ENOENT: 'does not exist',
  EISDIR: 'is a folder',
  EACCES: 'may not be read',
};

export async function readSpec(path: string, assignments: string[] = []): Promise<LocalSpec> {
  const bytes = await readFile(path).catch((error: unknown) => {
    const fault = UNREADABLE[codeOf(error) ?? ''];
    throw fault ? new InputError(`${path} ${fault}. Give the path of a YAML or JSON spec.`) : error;
  });
  const written = await explaining(path, () => readDocument(bytes));
  const folder = dirname(resolve(path));
  const spec = isWandbSweep(written)
    ? await explaining(path, () => fromWandb(decodeText(bytes), folder))
    : { document: written, folder };
  return { ...spec, document: assignments.reduce(assign, spec.document) };
}

/** W&B finds the program from where its agent starts, which need not be beside the file. */
function fromWandb(text: string, beside: string): LocalSpec {
  const { spec, program = '', differences } = readWandbSweep(text);
  console.error(['This is a W&B sweep file.', ...differences].join('\n- '));
  const folder = [beside, process.cwd()].find((one) => existsSync(resolve(one, program)));
  if (folder === undefined) {
    const cure = 'Run from the folder that its path starts at.';
    throw new InputError(`The program "${program}" is neither beside the file nor here. ${cure}`);
  }
  return { document: spec, folder };
}

export async function previewSpec(client: Client, { document, folder }: LocalSpec): Promise<Job> {
  return client.dryRun(await uploadInputs(client, document, folder));
}

export async function submitSpec(client: Client, { document, folder }: LocalSpec): Promise<Job> {
  return client.submit(await uploadInputs(client, document, folder));
}

/** The value is YAML, so it may be a number, a list or a map. */
function assign(spec: unknown, assignment: string): unknown {
  const [, path, value] = /^([^=]+)=(.*)$/s.exec(assignment) ?? [];
  if (path === undefined || value === undefined) {
    throw new InputError(`--set needs PATH=VALUE, as in params.rounds=5, but is "${assignment}".`);
  }
  return setPath(spec, path, readDocument(value));
}

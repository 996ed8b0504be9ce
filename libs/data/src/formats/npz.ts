import { createWriteStream } from 'node:fs';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import yauzl from 'yauzl';
import type { Arrays } from './array-file';
import { openNpy } from './npy';

export function isZip(head: Buffer): boolean {
  return head.toString('latin1', 0, 4) === 'PK\x03\x04';
}

/** Entries are stored by number, so that no name in the archive becomes a path. */
export async function unpackNpz(path: string, folder: string): Promise<void> {
  const archive = await yauzl.openPromise(path);
  const names: string[] = [];
  for await (const member of archive.eachEntry()) {
    if (member.fileName.endsWith('.npy')) {
      const target = createWriteStream(join(folder, `${names.length}.npy`));
      await pipeline(await archive.openReadStreamPromise(member), target);
      names.push(member.fileName.slice(0, -'.npy'.length));
    }
  }
  await writeFile(join(folder, 'names.json'), JSON.stringify(names));
}

export async function openUnpackedNpz(folder: string): Promise<Arrays> {
  const names = JSON.parse(await readFile(join(folder, 'names.json'), 'utf8')) as string[];
  const arrays = names.map((name, index) => [name, openNpy(join(folder, `${index}.npy`))] as const);
  return Object.fromEntries(arrays);
}

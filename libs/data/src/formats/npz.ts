import { createWriteStream } from 'node:fs';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { crc32 } from 'node:zlib';
import { InputError } from '@shiftwork/protocol';
import yauzl from 'yauzl';
import type { ArrayFile, Arrays } from './array-file';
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
      await pipeline(await archive.openReadStreamPromise(member), verifying(member), target);
      names.push(member.fileName.slice(0, -'.npy'.length));
    }
  }
  await writeFile(join(folder, 'names.json'), JSON.stringify(names));
}

/** The zip reader leaves checksums to its caller. */
function verifying(member: yauzl.Entry) {
  return async function* (chunks: AsyncIterable<Buffer>) {
    let checksum = 0;
    for await (const chunk of chunks) {
      checksum = crc32(chunk, checksum);
      yield chunk;
    }
    if (checksum !== member.crc32) {
      throw new Error(`${member.fileName} fails its checksum`);
    }
  };
}

/** An array is opened when it is asked for, so one that is of no use to us cannot spoil the rest. */
export async function openUnpackedNpz(folder: string): Promise<Arrays> {
  const names = JSON.parse(await readFile(join(folder, 'names.json'), 'utf8')) as string[];
  const getters = names.map((name, index) => {
    const get = () => openMember(name, join(folder, `${index}.npy`));
    return [name, { get, enumerable: true }] as const;
  });
  return Object.defineProperties({}, Object.fromEntries(getters));
}

function openMember(name: string, path: string): ArrayFile {
  try {
    return openNpy(path);
  } catch (error) {
    throw error instanceof InputError ? new InputError(`array "${name}": ${error.message}`) : error;
  }
}

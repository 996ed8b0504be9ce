import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { extract, pack, type Pack } from 'tar-stream';
import type { Bytes } from './hashing';

export interface TarMember {
  path: string;
  size: number;
  open(): Bytes | Promise<Bytes>;
}

export interface ArchiveEntry {
  path: string;
  type: 'file' | 'folder' | 'other';
  /** As the archive declares it. Reading fails if there are more bytes. */
  size: number;
  /** Must be read, if at all, before the next entry is asked for. */
  bytes: Bytes;
}

const ENTRY_TYPES: Record<string, ArchiveEntry['type']> = { file: 'file', directory: 'folder' };

export function packTar(members: TarMember[]): Readable {
  const archive = pack();
  addMembers(archive, members).catch((error: Error) => archive.destroy(error));
  return Readable.from(archive);
}

async function addMembers(archive: Pack, members: TarMember[]): Promise<void> {
  for (const member of members) {
    const header = { name: member.path, size: member.size, mtime: new Date(0) };
    await pipeline(await member.open(), archive.entry(header));
  }
  archive.finalize();
}

export async function* readTar(source: Readable): AsyncIterable<ArchiveEntry> {
  const archive = extract();
  source.on('error', (error) => archive.destroy(error));
  source.pipe(archive);
  try {
    for await (const entry of archive) {
      const type = ENTRY_TYPES[entry.header.type ?? ''] ?? 'other';
      yield { path: entry.header.name, type, size: entry.header.size ?? 0, bytes: entry as Bytes };
      entry.resume();
    }
  } finally {
    source.destroy();
  }
}

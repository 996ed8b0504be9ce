import { dirname } from 'node:path/posix';
import { text } from 'node:stream/consumers';
import { PayloadTooLargeException } from '@nestjs/common';
import { type ArchiveEntry, readArchive } from '@shiftwork/files';
import {
  InputError,
  isSafePath,
  LIMITS,
  type ManifestFile,
  messageOf,
  readManifest,
  type StoredBlob,
  writeManifest,
} from '@shiftwork/protocol';
import { artifactKey, type Blobs, refuseOversize } from './blobs';

/** Stores each file of an archive, and gives their manifest. */
export async function storeFolder(blobs: Blobs, archivePath: string): Promise<StoredBlob> {
  const files = new Map<string, ManifestFile>();
  let total = 0;
  for await (const entry of blamingArchive(readArchive(archivePath))) {
    if (entry.type === 'folder') {
      continue;
    }
    const path = checkEntry(entry, files.size);
    total += entry.size;
    refuseOversize(total);
    const blob = await blobs.add(blamingArchive(entry.bytes));
    files.set(path, { path, ...blob });
  }
  requireDistinct(files);
  return blobs.add([Buffer.from(writeManifest([...files.values()]))]);
}

export async function filesOf(blobs: Blobs, folder: StoredBlob): Promise<ManifestFile[]> {
  return readManifest(await text(await blobs.read(artifactKey(folder.sha256)))).files;
}

function checkEntry(entry: ArchiveEntry, filesSoFar: number): string {
  const path = entry.path.replace(/^(\.\/)+/, '');
  if (filesSoFar >= LIMITS.folderFiles) {
    throw new PayloadTooLargeException(`A folder may hold at most ${LIMITS.folderFiles} files.`);
  }
  if (!isSafePath(path)) {
    throw new InputError(`"${path}" leads out of the archive's folder. Pack it by relative paths.`);
  }
  if (entry.type !== 'file') {
    const cure = 'Pack the files that links point to, as "tar -h --hard-dereference" does.';
    throw new InputError(`"${path}" in the archive is not a plain file. ${cure}`);
  }
  return path;
}

function requireDistinct(files: Map<string, ManifestFile>): void {
  for (const path of files.keys()) {
    for (let folder = dirname(path); folder !== '.'; folder = dirname(folder)) {
      if (files.has(folder)) {
        throw new InputError(`"${folder}" is both a file and a folder in the archive. Rename one.`);
      }
    }
  }
}

/** A fault in reading is the archive's. One in storing is ours, and passes by this. */
async function* blamingArchive<Item>(items: AsyncIterable<Item> | Iterable<Item>) {
  try {
    yield* items;
  } catch (error) {
    throw new InputError(`The archive is damaged (${messageOf(error)}). Pack it again.`);
  }
}

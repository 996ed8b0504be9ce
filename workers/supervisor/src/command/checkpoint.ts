import { createReadStream, createWriteStream } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { listFiles, packFiles, readTar } from '@shiftwork/files';
import { InputError, isSafePath, unlessMissing } from '@shiftwork/protocol';
import type { Work } from '../leases/work';

// A command's checkpoint is a tar of its checkpoint folder.

export async function restoreCheckpoint({ assignment, files }: Work, folder: string) {
  if (!assignment.checkpoint) {
    return;
  }
  const archive = await files.fetchScratch(assignment.checkpoint);
  if (!archive) {
    throw new InputError("The store has lost the job's checkpoint. Submit the job again.");
  }
  for await (const { path, bytes } of readTar(createReadStream(archive))) {
    if (isSafePath(path)) {
      await mkdir(dirname(join(folder, path)), { recursive: true });
      await pipeline(bytes, createWriteStream(join(folder, path)));
    }
  }
}

export async function saveCheckpoint(work: Work, folder: string): Promise<void> {
  const members = (await unlessMissing(listFiles(folder))) ?? [];
  if (members.length === 0) {
    return;
  }
  const archive = join(work.folder, 'checkpoint.tar');
  await pipeline(packFiles(folder, members), createWriteStream(archive));
  await work.reporter.saveCheckpoint(await work.files.storeFile('scratch', archive));
}

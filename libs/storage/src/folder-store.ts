import { randomUUID } from 'node:crypto';
import { copyFile, mkdir, open, readdir, rename, rm, stat } from 'node:fs/promises';
import { dirname, join, relative } from 'node:path';
import type { Readable } from 'node:stream';
import { codeOf, unlessMissing } from '@shiftwork/protocol';
import type { Store } from './store';

export class FolderStore implements Store {
  constructor(private readonly root: string) {}

  async prepare(): Promise<void> {
    await mkdir(this.root, { recursive: true, mode: 0o700 });
  }

  async moveIn(key: string, path: string): Promise<void> {
    const target = join(this.root, key);
    const partial = join(this.root, `${randomUUID()}.partial`);
    await move(path, partial);
    await flush(partial);
    await mkdir(dirname(target), { recursive: true });
    await rename(partial, target);
  }

  async read(key: string): Promise<Readable | undefined> {
    const file = await unlessMissing(open(join(this.root, key)));
    return file?.createReadStream({ highWaterMark: 1 << 20 });
  }

  async sizeOf(key: string): Promise<number | undefined> {
    const status = await unlessMissing(stat(join(this.root, key)));
    return status?.size;
  }

  async list(folder: string): Promise<string[]> {
    const listing = readdir(join(this.root, folder), { recursive: true, withFileTypes: true });
    const files = ((await unlessMissing(listing)) ?? []).filter((item) => item.isFile());
    return files.map((file) => relative(this.root, join(file.parentPath, file.name)));
  }

  async delete(keys: string[]): Promise<void> {
    await Promise.all(keys.map((key) => rm(join(this.root, key), { force: true })));
  }

  downloadUrl(): Promise<undefined> {
    return Promise.resolve(undefined);
  }

  uploadUrl(): Promise<undefined> {
    return Promise.resolve(undefined);
  }

  close(): void {}
}

async function move(from: string, to: string): Promise<void> {
  try {
    await rename(from, to);
  } catch (error) {
    if (codeOf(error) !== 'EXDEV') {
      throw error;
    }
    await copyFile(from, to);
    await rm(from);
  }
}

/** The database will soon name this file, so it must survive a power cut too. */
async function flush(path: string): Promise<void> {
  const file = await open(path, 'r+');
  try {
    await file.datasync();
  } finally {
    await file.close();
  }
}

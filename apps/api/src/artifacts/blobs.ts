import { randomUUID } from 'node:crypto';
import { mkdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import {
  Injectable,
  NotFoundException,
  type OnApplicationShutdown,
  type OnModuleInit,
  PayloadTooLargeException,
} from '@nestjs/common';
import { type Bytes, saveAndHash } from '@shiftwork/files';
import { LIMITS, messageOf, type StoredBlob } from '@shiftwork/protocol';
import { openStore, type Store } from '@shiftwork/storage';
import { ApiSettings } from '../platform/settings';

export interface StagedFile extends StoredBlob {
  path: string;
}

export function artifactKey(sha256: string): string {
  return `artifacts/${sha256.slice(0, 2)}/${sha256}`;
}

export function scratchKey(job: string, sha256: string): string {
  return `scratch/${job}/${sha256}`;
}

export function refuseOversize(size: number): void {
  if (size > LIMITS.artifactBytes) {
    const limit = `${LIMITS.artifactBytes / 2 ** 30} GiB`;
    throw new PayloadTooLargeException(`An artifact may take at most ${limit}, once unpacked.`);
  }
}

/** The store, as content that is addressed by its hash. */
@Injectable()
export class Blobs implements OnModuleInit, OnApplicationShutdown {
  store!: Store;

  constructor(private readonly settings: ApiSettings) {}

  async onModuleInit(): Promise<void> {
    await mkdir(this.settings.stagingFolder, { recursive: true, mode: 0o700 });
    this.store = await openStore(this.settings.storage);
  }

  onApplicationShutdown(): void {
    this.store?.close();
  }

  /** Lends the bytes as a local file, since their key is known only once they are hashed. */
  async stage<Result>(
    bytes: Bytes,
    use: (file: StagedFile) => Promise<Result>,
    watchSize = refuseOversize,
  ): Promise<Result> {
    const path = join(this.settings.stagingFolder, randomUUID());
    try {
      return await use({ path, ...(await saveAndHash(bytes, path, watchSize)) });
    } finally {
      await rm(path, { force: true });
    }
  }

  async keep({ path, sha256, size }: StagedFile): Promise<StoredBlob> {
    if ((await this.store.sizeOf(artifactKey(sha256))) !== size) {
      await this.store.moveIn(artifactKey(sha256), path);
    }
    return { sha256, size };
  }

  add(bytes: Bytes, watchSize = refuseOversize): Promise<StoredBlob> {
    return this.stage(bytes, (file) => this.keep(file), watchSize);
  }

  async read(key: string): Promise<Readable> {
    const bytes = await this.store.read(key);
    if (!bytes) {
      throw new NotFoundException(`The store has lost ${key}. Upload it, or run its job, again.`);
    }
    return bytes;
  }

  /** Leftovers cost only space, so a failure here fails no request. */
  async discardScratch(job: string, hashes: string[]): Promise<void> {
    await this.store.delete(hashes.map((hash) => scratchKey(job, hash))).catch(this.warn);
  }

  async clearScratch(job: string, spared = ''): Promise<void> {
    try {
      const keys = await this.store.list(`scratch/${job}`);
      await this.store.delete(keys.filter((key) => key !== scratchKey(job, spared)));
    } catch (error) {
      this.warn(error);
    }
  }

  private readonly warn = (error: unknown): void => {
    this.settings.logger.warn(`Scratch files could not be deleted: ${messageOf(error)}`);
  };
}

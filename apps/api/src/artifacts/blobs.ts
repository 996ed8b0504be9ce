import { createHash, randomUUID } from 'node:crypto';
import { mkdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import {
  Injectable,
  NotFoundException,
  type OnApplicationShutdown,
  type OnModuleInit,
  PayloadTooLargeException,
} from '@nestjs/common';
import { type Bytes, saveAndHash } from '@shiftwork/files';
import { type Corruption, LIMITS, messageOf, type StoredBlob } from '@shiftwork/protocol';
import { openStore, type Store } from '@shiftwork/storage';
import { DataSource, type EntityManager } from 'typeorm';
import { COLLECTION } from '../database/locks';
import { ApiSettings } from '../platform/settings';

const MARK_USED = `
  INSERT INTO blob_uses SELECT $2, clock_timestamp() FROM pg_advisory_xact_lock_shared(hashtextextended($1, 0))
  ON CONFLICT (sha256) DO UPDATE SET used_at = excluded.used_at`;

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

  constructor(
    private readonly database: DataSource,
    private readonly settings: ApiSettings,
  ) {}

  async onModuleInit(): Promise<void> {
    await mkdir(this.settings.stagingFolder, { recursive: true, mode: 0o700 });
    this.store = await openStore(this.settings.storage);
  }

  onApplicationShutdown(): void {
    this.store?.close();
  }

  /** Lends the bytes as a local file, since their key is known only once they are hashed. */
  async stage<Result>(bytes: Bytes, use: (file: StagedFile) => Promise<Result>): Promise<Result> {
    const path = join(this.settings.stagingFolder, randomUUID());
    try {
      return await use({ path, ...(await saveAndHash(bytes, path, refuseOversize)) });
    } finally {
      await rm(path, { force: true });
    }
  }

  /** Whether the store has a blob. The collector then spares it, so the answer stays true. */
  async vouchFor({ sha256, size }: StoredBlob, database = this.database.manager): Promise<boolean> {
    await database.query(MARK_USED, [COLLECTION, sha256]);
    return (await this.store.sizeOf(artifactKey(sha256))) === size;
  }

  /** Deletes a blob that no longer matches its hash, so that an upload can replace it. */
  async deleteIfCorrupt({ sha256, within }: Corruption): Promise<void> {
    const hash = createHash('sha256');
    await pipeline((await this.store.read(artifactKey(sha256))) ?? Readable.from([]), hash);
    if (hash.digest('hex') !== sha256) {
      this.settings.logger.error({ sha256 }, 'A stored file was corrupt or lost, and is deleted');
      await this.store.delete([sha256, ...(within ? [within] : [])].map(artifactKey));
    }
  }

  async keep({ path, sha256, size }: StagedFile, database?: EntityManager): Promise<StoredBlob> {
    if (!(await this.vouchFor({ sha256, size }, database))) {
      await this.store.moveIn(artifactKey(sha256), path);
    }
    return { sha256, size };
  }

  add(bytes: Bytes): Promise<StoredBlob> {
    return this.stage(bytes, (file) => this.keep(file));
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

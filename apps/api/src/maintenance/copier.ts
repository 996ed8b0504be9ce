import { createHash, randomUUID } from 'node:crypto';
import { mkdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { basename } from 'node:path/posix';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { type Bytes, saveAndHash } from '@shiftwork/files';
import { chunk, InputError } from '@shiftwork/protocol';
import type { Store } from '@shiftwork/storage';
import type { ApiSettings } from '../platform/settings';

type Settings = Pick<ApiSettings, 'stagingFolder' | 'logger'>;

const PARALLEL_COPIES = 8;

/** Writes files whose keys end in their hashes into a store. */
export class Copier {
  private constructor(
    private readonly settings: Settings,
    private readonly target: Store,
  ) {}

  static async open(settings: Settings, target: Store): Promise<Copier> {
    await mkdir(settings.stagingFolder, { recursive: true, mode: 0o700 });
    return new Copier(settings, target);
  }

  /** Gives the hash. `keyOf` may give no key, to drop the bytes. */
  async write(bytes: Bytes, keyOf: (sha256: string) => string | undefined): Promise<string> {
    const path = join(this.settings.stagingFolder, randomUUID());
    try {
      const { sha256 } = await saveAndHash(bytes, path);
      const key = keyOf(sha256);
      if (key !== undefined) {
        await this.target.moveIn(key, path);
      }
      return sha256;
    } finally {
      await rm(path, { force: true });
    }
  }

  /** Copies the files of these areas that the target lacks. */
  async copyFiles(source: Store, ...areas: ('artifacts' | 'scratch')[]): Promise<void> {
    for (const area of areas) {
      const present = new Set(await this.target.list(area));
      const missing = (await source.list(area)).filter((key) => !present.has(key));
      for (const batch of chunk(missing, PARALLEL_COPIES)) {
        await Promise.all(batch.map((key) => this.copy(source, key)));
      }
    }
  }

  private async copy(source: Store, key: string): Promise<void> {
    // A running job deletes its old checkpoints.
    const bytes = await source.read(key);
    const sha256 =
      bytes && (await this.write(bytes, (hash) => (hash === basename(key) ? key : undefined)));
    if (sha256 && sha256 !== basename(key)) {
      this.settings.logger.warn(`${key} is corrupt, so it was left out.`);
    }
  }
}

/** Opens a file once it has been found to match the hash that its key ends in. */
export async function readWhole(store: Store, key: string): Promise<Readable> {
  const hash = createHash('sha256');
  await pipeline((await store.read(key)) ?? Readable.from([]), hash);
  const bytes = hash.digest('hex') === basename(key) && (await store.read(key));
  if (!bytes) {
    throw new InputError(`The backup's file ${key} is missing or corrupt. Use another backup.`);
  }
  return bytes;
}

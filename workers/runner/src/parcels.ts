import { randomUUID } from 'node:crypto';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Area, Parcel, StoredBlob, SupervisorCalls } from '@shiftwork/protocol';

const LARGEST_INLINE = 32 * 1024;

type Courier = Pick<SupervisorCalls, 'storeFile' | 'fetchScratch' | 'discardScratch'>;

/**
 * Sends bytes to other processes. Its file operations are synchronous on purpose: each turn of the
 * event loop may have to wait for a whole step of the model.
 */
export class Parcels {
  constructor(
    private readonly supervisor: Courier,
    private readonly folder: string,
  ) {}

  async store(area: Area, bytes: Uint8Array): Promise<StoredBlob> {
    const path = join(this.folder, randomUUID());
    writeFileSync(path, bytes);
    try {
      return await this.supervisor.storeFile(area, path);
    } finally {
      rmSync(path);
    }
  }

  async pack(bytes: Buffer): Promise<Parcel> {
    const isSmall = bytes.length <= LARGEST_INLINE;
    return isSmall ? { inline: bytes.toString('base64') } : await this.store('scratch', bytes);
  }

  /** Gives nothing for a parcel that has been discarded. */
  async unpack(parcel: Parcel): Promise<Buffer | undefined> {
    if ('inline' in parcel) {
      return Buffer.from(parcel.inline, 'base64');
    }
    const path = await this.supervisor.fetchScratch(parcel);
    if (path === undefined) {
      return undefined;
    }
    const bytes = readFileSync(path);
    rmSync(path);
    return bytes;
  }

  /** What this fails to delete goes when the job succeeds. */
  discard(parcel: Parcel): void {
    if ('sha256' in parcel) {
      this.supervisor.discardScratch(parcel).catch(() => {});
    }
  }
}

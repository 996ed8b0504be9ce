import { randomUUID } from 'node:crypto';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  type Area,
  codeOf,
  type LocalParcel,
  type Parcel,
  type StoredBlob,
  type SupervisorCalls,
} from '@shiftwork/protocol';

const LARGEST_INLINE = 32 * 1024;

type Courier = Pick<SupervisorCalls, 'storeFile' | 'fetchScratch' | 'discardParcel'>;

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
    const path = this.write(bytes);
    try {
      return await this.supervisor.storeFile(area, path);
    } finally {
      rmSync(path);
    }
  }

  /** For later attempts. */
  async keep(bytes: Buffer): Promise<Parcel> {
    return bytes.length <= LARGEST_INLINE ? inline(bytes) : await this.store('scratch', bytes);
  }

  /** For another runner of this attempt. */
  pack(bytes: Buffer): LocalParcel {
    return bytes.length <= LARGEST_INLINE ? inline(bytes) : { path: this.write(bytes) };
  }

  /** Gives nothing for a parcel that has been discarded. */
  async unpack(parcel: LocalParcel): Promise<Buffer | undefined> {
    if ('inline' in parcel) {
      return Buffer.from(parcel.inline, 'base64');
    }
    if ('path' in parcel) {
      return readUnlessMissing(parcel.path);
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
  discard(parcel: LocalParcel): void {
    if (!('inline' in parcel)) {
      this.supervisor.discardParcel(parcel).catch(() => {});
    }
  }

  private write(bytes: Uint8Array): string {
    const path = join(this.folder, randomUUID());
    writeFileSync(path, bytes);
    return path;
  }
}

function inline(bytes: Buffer): Parcel {
  return { inline: bytes.toString('base64') };
}

function readUnlessMissing(path: string): Buffer | undefined {
  try {
    return readFileSync(path);
  } catch (error) {
    if (codeOf(error) === 'ENOENT') {
      return undefined;
    }
    throw error;
  }
}

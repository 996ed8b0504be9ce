import { randomUUID } from 'node:crypto';
import { closeSync, openSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Area, LocalPayload, Payload, SupervisorCalls } from '@shiftwork/protocol';
import type { StoredBlob } from '@shiftwork/spec';
import { codeOf } from '@shiftwork/util';

const LARGEST_INLINE = 32 * 1024;

type Transport = Pick<SupervisorCalls, 'handOverFile' | 'fetchScratch' | 'discardPayload'>;

/**
 * Sends bytes to other processes. Its file operations are synchronous on purpose: each turn of the
 * event loop may have to wait for a whole step of the model.
 */
export class Payloads {
  constructor(
    private readonly supervisor: Transport,
    private readonly folder: string,
  ) {}

  async store(area: Area, parts: Iterable<Uint8Array>): Promise<StoredBlob> {
    const path = this.write(parts);
    try {
      return await this.supervisor.handOverFile(area, path);
    } finally {
      rmSync(path, { force: true });
    }
  }

  /** For later attempts. */
  async keep(bytes: Buffer): Promise<Payload> {
    return bytes.length <= LARGEST_INLINE ? inline(bytes) : await this.store('scratch', [bytes]);
  }

  /** For another runner of this attempt. */
  pack(bytes: Buffer): LocalPayload {
    return bytes.length <= LARGEST_INLINE ? inline(bytes) : { path: this.write([bytes]) };
  }

  /** Gives nothing for a payload that has been discarded. */
  async unpack(payload: LocalPayload): Promise<Buffer | undefined> {
    if ('inline' in payload) {
      return Buffer.from(payload.inline, 'base64');
    }
    if ('path' in payload) {
      return readUnlessMissing(payload.path);
    }
    const path = await this.supervisor.fetchScratch(payload);
    if (path === undefined) {
      return undefined;
    }
    const bytes = readFileSync(path);
    rmSync(path);
    return bytes;
  }

  /** What this fails to delete goes when the job succeeds. */
  discard(payload: LocalPayload): void {
    if (!('inline' in payload)) {
      this.supervisor.discardPayload(payload).catch(() => {});
    }
  }

  private write(parts: Iterable<Uint8Array>): string {
    const path = join(this.folder, randomUUID());
    const file = openSync(path, 'w');
    try {
      for (const part of parts) {
        writeFileSync(file, part);
      }
    } finally {
      closeSync(file);
    }
    return path;
  }
}

function inline(bytes: Buffer): Payload {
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

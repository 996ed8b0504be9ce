import type { Readable } from 'node:stream';
import { Injectable } from '@nestjs/common';
import {
  areaSchema,
  type Corruption,
  sha256Schema,
  type Transfer,
  type TransferRequest,
  TransientError,
} from '@shiftwork/protocol';
import { DataSource } from 'typeorm';
import { z } from 'zod';
import { artifactKey, Blobs, scratchKey } from '../artifacts/blobs';
import { type Holding, requireLease } from './holder';

export const placeSchema = z.object({ area: areaSchema, sha256: sha256Schema });
export type Place = z.output<typeof placeSchema>;

/** A worker's way to the store, for which it has no credentials of its own. */
@Injectable()
export class LeaseFiles {
  constructor(
    private readonly database: DataSource,
    private readonly blobs: Blobs,
  ) {}

  async planTransfer(holding: Holding, request: TransferRequest): Promise<Transfer> {
    const { store } = this.blobs;
    const key = await this.keyOf(holding, request);
    const isUpload = request.direction === 'upload';
    const isStored =
      isUpload && request.area === 'artifacts'
        ? await this.blobs.vouchFor(request)
        : (await store.sizeOf(key)) === request.size;
    const url = await (isUpload ? store.uploadUrl(key, request.size) : store.downloadUrl(key));
    return { isStored, url: url ?? null };
  }

  async read(holding: Holding, place: Place): Promise<Readable> {
    return this.blobs.read(await this.keyOf(holding, place));
  }

  async write(holding: Holding, place: Place, bytes: Readable): Promise<void> {
    const key = await this.keyOf(holding, place);
    await this.blobs.stage(bytes, async ({ path, sha256 }) => {
      if (sha256 !== place.sha256) {
        throw new TransientError('The upload does not match its hash.');
      }
      await this.blobs.store.moveIn(key, path);
    });
  }

  /** Artifacts may be shared with other jobs, so only scratch blobs can go. */
  async discard(holding: Holding, { sha256 }: Place): Promise<void> {
    const { jobId } = await requireLease(this.database.manager, holding);
    await this.blobs.discardScratch(jobId, [sha256]);
  }

  async checkCorruption(holding: Holding, corruption: Corruption): Promise<void> {
    await requireLease(this.database.manager, holding);
    await this.blobs.deleteIfCorrupt(corruption);
  }

  private async keyOf(holding: Holding, { area, sha256 }: Place): Promise<string> {
    const { jobId } = await requireLease(this.database.manager, holding);
    return area === 'scratch' ? scratchKey(jobId, sha256) : artifactKey(sha256);
  }
}

import { basename } from 'node:path/posix';
import { Injectable, NotFoundException } from '@nestjs/common';
import {
  at,
  chunk,
  type Collection,
  type CollectionRequest,
  type Content,
  sumOf,
} from '@shiftwork/protocol';
import { DataSource, type EntityManager } from 'typeorm';
import { artifactKey, Blobs } from '../artifacts/blobs';
import { filesOf } from '../artifacts/folders';
import { COLLECTION, MAINTENANCE, takeLongTurn, takeTurn } from '../database/locks';
import { forgetOldReceipts } from '../http/idempotency';

/** Submits wait while a batch is deleted. */
const BATCH = 100;

// A running attempt may have stored outputs that it will name only at its end.
const CUTOFF = `
  SELECT least(clock_timestamp() - make_interval(secs => $1), (SELECT min(claimed_at) FROM leases)) AS cutoff`;

const IS_STRAY = `
  name IS NULL AND job_id IS NULL AND created_at < $1
  AND NOT EXISTS (SELECT FROM job_inputs WHERE job_inputs.sha256 = artifacts.sha256)`;

const REFERENCED = `
  SELECT DISTINCT ON (content->>'sha256', content->>'isFolder') content FROM (
    SELECT content FROM artifacts WHERE NOT (${IS_STRAY})
    UNION ALL SELECT content FROM job_inputs
    UNION ALL SELECT value FROM jobs, json_each(outputs)
  ) AS all_references`;

/** Marks what names and jobs refer to, and sweeps the rest out of the store. */
@Injectable()
export class Collector {
  constructor(
    private readonly database: DataSource,
    private readonly blobs: Blobs,
  ) {}

  collect({ keepSeconds, dryRun }: CollectionRequest): Promise<Collection> {
    return this.database.transaction(async (turn) => {
      await takeLongTurn(turn, MAINTENANCE);
      const { cutoff } = at(await turn.query<{ cutoff: Date }[]>(CUTOFF, [keepSeconds]), 0);
      const marked = await this.mark(cutoff, dryRun);
      const stored = (await this.blobs.store.list('artifacts')).map((key) => basename(key));
      const sizes: number[] = [];
      for (const batch of chunk(
        stored.filter((hash) => !marked.has(hash)),
        BATCH,
      )) {
        sizes.push(
          ...(await this.exclusively((transaction) =>
            this.sweep(transaction, batch, cutoff, dryRun),
          )),
        );
      }
      return { files: sizes.length, bytes: sumOf(sizes) };
    });
  }

  private async mark(cutoff: Date, dryRun: boolean): Promise<Set<string>> {
    const rows = await this.exclusively(async (transaction) => {
      if (!dryRun) {
        await forgetOldReceipts(transaction);
        await transaction.query(`DELETE FROM artifacts WHERE ${IS_STRAY}`, [cutoff]);
      }
      return transaction.query<{ content: Content }[]>(REFERENCED, [cutoff]);
    });
    const marked = new Set<string>();
    for (const { content } of rows) {
      const members = content.isFolder ? await filesOf(this.blobs, content).catch(noneIfLost) : [];
      [content, ...members].forEach(({ sha256 }) => marked.add(sha256));
    }
    return marked;
  }

  /** Spares what has been vouched for meanwhile, and gives the sizes of the others. */
  private async sweep(transaction: EntityManager, hashes: string[], cutoff: Date, dryRun: boolean) {
    const rows = await transaction.query<{ sha256: string }[]>(
      `SELECT unnest($1::text[]) AS sha256
       EXCEPT SELECT sha256 FROM blob_uses WHERE sha256 = ANY ($1) AND used_at >= $2`,
      [hashes, cutoff],
    );
    const doomed = rows.map(({ sha256 }) => sha256);
    const { store } = this.blobs;
    const sizes = await Promise.all(doomed.map((hash) => store.sizeOf(artifactKey(hash))));
    if (!dryRun) {
      await store.delete(doomed.map(artifactKey));
      await transaction.query('DELETE FROM blob_uses WHERE sha256 = ANY ($1)', [doomed]);
    }
    return sizes.map((size) => size ?? 0);
  }

  private exclusively<Result>(work: (transaction: EntityManager) => Promise<Result>) {
    return this.database.transaction(async (transaction) => {
      await takeTurn(transaction, COLLECTION);
      return work(transaction);
    });
  }
}

function noneIfLost(error: unknown): never[] {
  if (error instanceof NotFoundException) {
    return [];
  }
  throw error;
}

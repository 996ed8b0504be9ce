import { Injectable, type OnApplicationBootstrap } from '@nestjs/common';
import { type Placement, schedule } from '@shiftwork/scheduler';
import { DataSource, type EntityManager } from 'typeorm';
import { JobRow, LeaseRow } from '../database/entities';
import { takeTurn } from '../database/locks';
import { offerLease, stopLease } from '../lifecycle/leases';
import { Loops } from '../platform/loops';
import { ApiSettings } from '../platform/settings';
import { readClusterState } from './cluster-state';

/**
 * Carries out the plans of the pure scheduler. It skips jobs that another transaction has locked,
 * since it takes its locks in no fixed order. That transaction's end brings another pass.
 */
@Injectable()
export class Scheduler implements OnApplicationBootstrap {
  constructor(
    private readonly database: DataSource,
    private readonly loops: Loops,
    private readonly settings: ApiSettings,
  ) {}

  onApplicationBootstrap(): void {
    this.loops.start('schedule', () => this.database.transaction((pass) => this.schedule(pass)));
  }

  private async schedule(transaction: EntityManager): Promise<void> {
    await takeTurn(transaction, 'scheduler');
    const plan = schedule(await readClusterState(transaction, this.settings.leaseSeconds));
    for (const placement of plan.placements) {
      await place(transaction, placement);
    }
    for (const loan of plan.recalls) {
      await recall(transaction, loan);
    }
    await recordReasons(transaction, plan.reasons);
  }
}

function tryLockJob(transaction: EntityManager, id: string): Promise<JobRow | null> {
  const lock = { mode: 'for_no_key_update', onLocked: 'skip_locked' } as const;
  return transaction.findOne(JobRow, { where: { id }, lock });
}

async function place(transaction: EntityManager, placement: Placement): Promise<void> {
  const job = await tryLockJob(transaction, placement.job);
  if (job?.status === (placement.role === 'attempt' ? 'queued' : 'running')) {
    await offerLease(transaction, placement);
  }
}

async function recall(transaction: EntityManager, id: string): Promise<void> {
  const seen = await transaction.findOneBy(LeaseRow, { id });
  const job = seen && (await tryLockJob(transaction, seen.jobId));
  const loan = job && (await transaction.findOneBy(LeaseRow, { id }));
  if (loan) {
    await stopLease(transaction, loan, 'stopping');
  }
}

async function recordReasons(transaction: EntityManager, reasons: Map<string, string>) {
  if (reasons.size === 0) {
    return;
  }
  await transaction.query(
    `WITH changed AS (
       SELECT id, reason FROM jobs JOIN unnest($1::uuid[], $2::text[]) AS given (id, reason) USING (id)
       WHERE status = 'queued' AND waiting_for IS DISTINCT FROM reason
       FOR NO KEY UPDATE OF jobs SKIP LOCKED
     )
     UPDATE jobs SET waiting_for = reason FROM changed WHERE jobs.id = changed.id`,
    [[...reasons.keys()], [...reasons.values()]],
  );
}

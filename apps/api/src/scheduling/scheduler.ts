import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable, type OnApplicationBootstrap } from '@nestjs/common';
import { type Placement, type Plan, schedule } from '@shiftwork/scheduler';
import { DataSource, type EntityManager } from 'typeorm';
import { JobRow, LeaseRow } from '../database/entities';
import { takeTurn } from '../database/locks';
import { notify } from '../database/notify';
import { createOffer, promptWorker, stopLease } from '../lifecycle/leases';
import { Loops } from '../platform/loops';
import { ApiSettings } from '../platform/settings';
import { readClusterState, type Waiting } from './cluster-state';

const RETRY_MS = 10;

/**
 * Carries out the plans of the pure scheduler. It skips jobs that another transaction has locked,
 * since it takes its locks in no fixed order, and then soon makes another pass.
 */
@Injectable()
export class Scheduler implements OnApplicationBootstrap {
  constructor(
    private readonly database: DataSource,
    private readonly loops: Loops,
    private readonly settings: ApiSettings,
  ) {}

  onApplicationBootstrap(): void {
    this.loops.start('schedule', () => this.pass());
  }

  private async pass(): Promise<void> {
    const isComplete = await this.database.transaction((pass) => this.schedule(pass));
    if (!isComplete) {
      await sleep(RETRY_MS);
      await notify(this.database.manager, 'schedule');
    }
  }

  /** Says whether all of the plan was carried out. */
  private async schedule(transaction: EntityManager): Promise<boolean> {
    await takeTurn(transaction, 'scheduler');
    const state = await readClusterState(transaction, this.settings.leaseSeconds);
    const plan = schedule(state);
    const done: boolean[] = [];
    for (const placement of plan.placements) {
      done.push(await place(transaction, placement));
    }
    for (const lease of plan.evictions) {
      done.push(await evict(transaction, lease));
    }
    await recordWaits(transaction, state.waiting, plan);
    return done.every(Boolean);
  }
}

function tryLockJob(transaction: EntityManager, id: string): Promise<JobRow | null> {
  const lock = { mode: 'for_no_key_update', onLocked: 'skip_locked' } as const;
  return transaction.findOne(JobRow, { where: { id }, lock });
}

async function place(transaction: EntityManager, placement: Placement): Promise<boolean> {
  const id = await createOffer(transaction, placement);
  if (id) {
    await promptWorker(transaction, { id, workerId: placement.worker }, 'start');
  }
  return id !== undefined;
}

/** An attempt that gives way keeps its place in the queue, and spends no retry. */
async function evict(transaction: EntityManager, id: string): Promise<boolean> {
  const seen = await transaction.findOneBy(LeaseRow, { id });
  const job = seen && (await tryLockJob(transaction, seen.jobId));
  const lease = job && (await transaction.findOneBy(LeaseRow, { id }));
  if (lease) {
    await stopLease(transaction, lease, lease.role === 'loan' ? 'stopping' : 'yielding');
  }
  return lease !== null;
}

async function recordWaits(transaction: EntityManager, waiting: Waiting[], { waits }: Plan) {
  const changes = waiting.flatMap(({ job: id, waitingFor, reservation }) => {
    const wait = waits.get(id);
    const isNew = wait && (wait.reason !== waitingFor || wait.reservation !== reservation);
    return isNew ? { id, ...wait } : [];
  });
  if (changes.length === 0) {
    return;
  }
  await transaction.query(
    `WITH changed AS (
       SELECT given.* FROM jobs
       JOIN json_to_recordset($1) AS given (id uuid, reason text, reservation text) USING (id)
       WHERE status = 'queued' FOR NO KEY UPDATE OF jobs SKIP LOCKED
     )
     UPDATE jobs SET waiting_for = reason, reservation = changed.reservation
     FROM changed WHERE jobs.id = changed.id`,
    [JSON.stringify(changes)],
  );
}

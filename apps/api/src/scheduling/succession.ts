import { isFinal, type ProjectPolicy } from '@shiftwork/protocol';
import { findHeir } from '@shiftwork/scheduler';
import type { EntityManager } from 'typeorm';
import type { JobRow, LeaseRow } from '../database/entities';
import { createOffer } from '../lifecycle/leases';
import { WAITING_JOBS, type Waiting } from './cluster-state';

/** A longer queue is left to the scheduler, which reads it once for many ended jobs. */
const LONGEST_QUEUE = 256;

const POLICY_ON_OPEN_WORKER = `
  SELECT policy FROM projects, workers
  WHERE projects.name = $1 AND workers.id = $2 AND is_accepting AND NOT is_draining`;

/** Offers an ended lease's booking to the next job like its own, and gives that job's id. */
export async function passOn(
  transaction: EntityManager,
  job: JobRow,
  ended: LeaseRow,
  successor: string,
): Promise<string | undefined> {
  const { role, state, backfillFor, workerId, booking } = ended;
  if (!isFinal(job.status) || role !== 'attempt' || state !== 'held' || backfillFor !== null) {
    return undefined;
  }
  const waiting = await transaction.query<Waiting[]>(`${WAITING_JOBS} LIMIT ${LONGEST_QUEUE + 1}`);
  if (waiting.length === 0 || waiting.length > LONGEST_QUEUE) {
    return undefined;
  }
  const [open] = await transaction.query<{ policy: ProjectPolicy | null }[]>(
    POLICY_ON_OPEN_WORKER,
    [job.project, workerId],
  );
  const likeness = { ...job.spec, owner: job.owner, mounts: job.mounts };
  const heir = open && findHeir(likeness, waiting, open.policy ?? undefined);
  if (!heir) {
    return undefined;
  }
  const placement = { job: heir.job, worker: workerId, role, booking };
  return (await createOffer(transaction, placement, successor)) && heir.job;
}

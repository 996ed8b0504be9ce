import { groupBy } from '@shiftwork/protocol';
import type { Borrower, ClusterState, LeaseState, WaitingJob } from '@shiftwork/scheduler';
import type { EntityManager } from 'typeorm';
import { LeaseRow } from '../database/entities';
import { findOnlineWorkers } from '../workers/presence';

// A job whose last attempt is still stopping must wait, or two attempts would write at once.
const WAITING_JOBS = `
  SELECT id AS job, kind, mounts, spec->'resources' AS resources, spec->'priority' AS priority
  FROM jobs
  WHERE status = 'queued' AND execution <> 'controller' AND coalesce(not_before <= now(), true)
    AND NOT is_held AND NOT EXISTS (SELECT FROM leases WHERE job_id = jobs.id AND role = 'attempt')
  ORDER BY number`;

const BORROWERS = `
  SELECT job_id AS job, kind, mounts, spec->'resources' AS resources, machine, booking, helpers_wanted AS wanted
  FROM leases JOIN jobs ON jobs.id = job_id JOIN workers ON workers.id = worker_id
  WHERE role = 'attempt' AND state = 'held' AND helpers_wanted > 0
  ORDER BY number`;

export async function readClusterState(
  database: EntityManager,
  leaseSeconds: number,
): Promise<ClusterState> {
  const online = await findOnlineWorkers(database, leaseSeconds);
  const leases = groupBy(await database.find(LeaseRow), ({ workerId }) => workerId);
  return {
    workers: online.map(({ id, machine }) => {
      return { id, machine, leases: (leases.get(id) ?? []).map(toLeaseState) };
    }),
    waiting: await database.query<WaitingJob[]>(WAITING_JOBS),
    borrowers: await database.query<Borrower[]>(BORROWERS),
  };
}

function toLeaseState({ id, jobId, role, booking, state }: LeaseRow): LeaseState {
  return {
    id,
    job: jobId,
    role,
    booking,
    isStopping: state === 'stopping' || state === 'yielding',
  };
}

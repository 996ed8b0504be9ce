import { groupBy } from '@shiftwork/protocol';
import type { Borrower, ClusterState, WaitingJob } from '@shiftwork/scheduler';
import type { EntityManager } from 'typeorm';
import { ProjectRow } from '../database/entities';
import { readUsage } from '../lifecycle/usage';
import { readLeases, readWorkers } from '../workers/presence';

export type Waiting = WaitingJob & { waitingFor: string | null };

// A job whose last attempt is still stopping must wait, or two attempts would write at once.
export const WAITING_JOBS = `
  SELECT id AS job, kind, mounts, project, owner, reservation, waiting_for AS "waitingFor", asked.*
  FROM jobs, json_to_record(spec) AS asked (resources json, priority integer, preemptible boolean)
  WHERE status = 'queued' AND execution <> 'controller' AND coalesce(not_before <= now(), true)
    AND NOT is_held AND NOT EXISTS (SELECT FROM leases WHERE job_id = jobs.id AND role = 'attempt')
  ORDER BY number`;

const BORROWERS = `
  SELECT job_id AS job, kind, mounts, project, spec->'resources' AS resources, machine, booking,
    helpers_wanted AS wanted
  FROM leases JOIN jobs ON jobs.id = job_id JOIN workers ON workers.id = worker_id
  WHERE role = 'attempt' AND state = 'held' AND helpers_wanted > 0
  ORDER BY number`;

export async function readClusterState(
  database: EntityManager,
  leaseSeconds: number,
): Promise<ClusterState & { waiting: Waiting[] }> {
  const workers = await readWorkers(database, leaseSeconds);
  const leases = groupBy(await readLeases(database), ({ worker }) => worker);
  const projects = await database.find(ProjectRow);
  return {
    workers: workers.map(({ id, machine, isOnline, isDraining }) => {
      return { id, machine, isOpen: isOnline && !isDraining, leases: leases.get(id) ?? [] };
    }),
    waiting: await database.query<Waiting[]>(WAITING_JOBS),
    borrowers: await database.query<Borrower[]>(BORROWERS),
    projects: Object.fromEntries(
      projects.flatMap(({ name, policy }) => (policy ? [[name, policy]] : [])),
    ),
    usage: await readUsage(database),
  };
}

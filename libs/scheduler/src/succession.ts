import type { ProjectPolicy } from '@shiftwork/protocol';
import type { WaitingJob } from './state';

type Likeness = Omit<WaitingJob, 'job' | 'reservation' | 'preemptible'>;

/**
 * The job that may take over the booking of one that has ended, without a pass over the cluster.
 * If all that wait are like the ended one, and no quota holds them, the oldest is next and it fits.
 */
export function findHeir(ended: Likeness, waiting: WaitingJob[], policy?: ProjectPolicy) {
  const hasQuota = Object.values(policy?.quota ?? {}).some((most) => most !== null);
  const likeness = likenessOf(ended);
  const areAlike = waiting.every((job) => likenessOf(job) === likeness);
  return areAlike && !hasQuota ? waiting[0] : undefined;
}

function likenessOf({ project, owner, priority, kind, mounts = [], resources }: Likeness): string {
  const { gpus, threads, memory, pool } = resources;
  return JSON.stringify([project, owner, priority, kind, mounts, gpus, threads, memory, pool]);
}

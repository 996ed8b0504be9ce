import { isFinal, type JobStatus, LIMITS } from '@shiftwork/protocol';
import { type EntityManager, type FindOptionsWhere, IsNull } from 'typeorm';
import { type EventBody, EventRow, JobRow } from '../database/entities';
import { notify, type Topic } from '../database/notify';

// Every change to a job, its leases or its events is made under the job's row lock. Where a
// transaction locks several jobs, it locks a parent before its children.

export type JobChanges = Partial<Omit<JobRow, 'id' | 'status'>>;

export function lockJob(transaction: EntityManager, id: string): Promise<JobRow> {
  return transaction.findOneOrFail(JobRow, { where: { id }, lock: { mode: 'for_no_key_update' } });
}

/** By default the unfinished ones, since a sweep may have very many others. */
export function lockChildren(
  transaction: EntityManager,
  parent: JobRow,
  which: FindOptionsWhere<JobRow> = { finishedAt: IsNull() },
): Promise<JobRow[]> {
  return transaction.find(JobRow, {
    where: { ...which, parentId: parent.id },
    order: { number: 'ASC' },
    lock: { mode: 'for_no_key_update' },
  });
}

/** Changes both the row and the object. */
export async function updateJob(transaction: EntityManager, job: JobRow, changes: Partial<JobRow>) {
  Object.assign(job, changes);
  await transaction.update(JobRow, job.id, changes as object);
}

export async function setStatus(
  transaction: EntityManager,
  job: JobRow,
  status: JobStatus,
  changes: JobChanges = {},
): Promise<void> {
  const now = new Date();
  await updateJob(transaction, job, {
    status,
    waitingFor: null,
    reservation: null,
    error: null,
    notBefore: null,
    isSeenByParent: false,
    startedAt: job.startedAt ?? (status === 'running' ? now : null),
    ...(status === 'running' && { runningSince: now }),
    finishedAt: isFinal(status) ? now : null,
    ...changes,
  });
  await announceStatus(transaction, job);
}

export async function announceStatus(transaction: EntityManager, job: JobRow): Promise<void> {
  const data = { status: job.status, attempt: job.attemptCount, error: job.error };
  await addEvent(transaction, job, { type: 'status', data });
  // A start frees nothing and decides nothing, so the next regular passes see it soon enough.
  const loops: Topic[] = job.status === 'running' ? [] : ['schedule', 'plan'];
  await notify(transaction, `job:${job.id}`, ...loops);
}

/** Has its parent's controller look at it again, although its status is the same. */
export async function alertParent(transaction: EntityManager, job: JobRow): Promise<void> {
  await updateJob(transaction, job, { isSeenByParent: false });
  await notify(transaction, 'plan');
}

export async function addEvent(transaction: EntityManager, job: JobRow, body: EventBody) {
  await transaction.insert(EventRow, { jobId: job.id, body });
}

export async function addWarnings(transaction: EntityManager, job: JobRow, messages: string[]) {
  const warnings = [...new Set([...job.warnings, ...messages])].slice(0, LIMITS.warnings);
  const fresh = warnings.slice(job.warnings.length);
  if (fresh.length > 0) {
    await updateJob(transaction, job, { warnings });
  }
  for (const message of fresh) {
    await addEvent(transaction, job, { type: 'warning', data: { message } });
  }
}

import { type FinalStatus, isFinal, type JobError } from '@shiftwork/protocol';
import type { EntityManager } from 'typeorm';
import type { JobRow } from '../database/entities';
import { closeAttempt } from './attempts';
import { type JobChanges, lockChildren, setStatus } from './jobs';
import { stopLeasesOf } from './leases';

// What can be done to a job from outside. Each applies to its descendants too.

const PARENT_ENDED: JobError = { code: 'cancelled', message: 'Its parent was stopped.' };

export async function abort(
  transaction: EntityManager,
  job: JobRow,
  status: Exclude<FinalStatus, 'succeeded'>,
  error: JobError,
): Promise<void> {
  if (isFinal(job.status)) {
    return;
  }
  await stopLeasesOf(transaction, job, 'stopping');
  await closeAttempt(transaction, job, status === 'failed' ? 'failed' : 'stopped', error);
  await setStatus(transaction, job, status, { error });
  for (const child of await lockChildren(transaction, job)) {
    await abort(transaction, child, 'cancelled', PARENT_ENDED);
  }
}

export async function pause(transaction: EntityManager, job: JobRow): Promise<void> {
  if (isFinal(job.status) || job.status === 'paused') {
    return;
  }
  await stopLeasesOf(transaction, job, 'yielding');
  await setStatus(transaction, job, 'paused');
  for (const child of await lockChildren(transaction, job)) {
    await pause(transaction, child);
  }
}

export async function resume(transaction: EntityManager, job: JobRow): Promise<void> {
  if (job.status !== 'paused') {
    return;
  }
  await setStatus(transaction, job, 'queued');
  for (const child of await lockChildren(transaction, job)) {
    await resume(transaction, child);
  }
}

/** Queues a final job again. It keeps its history, and continues from its checkpoint. */
export async function reopen(transaction: EntityManager, job: JobRow, changes: JobChanges = {}) {
  const fresh = { retriesUsed: 0, summary: {}, outputs: {} };
  await setStatus(transaction, job, 'queued', { ...fresh, ...changes });
}

export function isRetryable({ status }: JobRow): boolean {
  return status === 'failed' || status === 'cancelled';
}

export async function retry(transaction: EntityManager, job: JobRow): Promise<void> {
  await reopen(transaction, job);
  for (const child of (await lockChildren(transaction, job)).filter(isRetryable)) {
    // A child that was skipped never had its inputs, so its controller must start it anew.
    await (child.isSkipped ? transaction.remove(child) : retry(transaction, child));
  }
}

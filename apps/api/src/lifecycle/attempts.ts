import type { Booking, JobError, Machine, Outcome } from '@shiftwork/protocol';
import { type EntityManager, MoreThan } from 'typeorm';
import { registerArtifact } from '../artifacts/registry';
import { AttemptRow, type JobRow, type LeaseRow, SavedTaskRow } from '../database/entities';
import { setStatus } from './jobs';
import { removeLease, stopLeasesOf } from './leases';

const LONGEST_BACKOFF_SECONDS = 60;

type Success = Extract<Outcome, { status: 'succeeded' }>;

/** Only such a job has loans and saved tasks. A sweep of short commands feels every query. */
export function fansOut({ execution }: JobRow): boolean {
  return execution === 'compute';
}

export async function beginAttempt(
  transaction: EntityManager,
  job: JobRow,
  machine: Machine,
  booking: Booking,
): Promise<void> {
  if (job.attemptCount > 0) {
    await supersedeLostWork(transaction, job);
  }
  await setStatus(transaction, job, 'running', { attemptCount: job.attemptCount + 1 });
  const gpus = booking.gpus.map(({ provider, index, name }) => `${provider}:${index} (${name})`);
  await transaction.insert(AttemptRow, {
    jobId: job.id,
    number: job.attemptCount,
    status: 'running',
    worker: machine.name,
    device: gpus.join(', ') || `cpu (${machine.processor})`,
    codeVersion: machine.codeVersion,
    tasks: {},
    startedAt: new Date(),
  });
}

/** The new attempt will report again all that came after the checkpoint. */
async function supersedeLostWork(transaction: EntityManager, { id: jobId, checkpoint }: JobRow) {
  const { attempt, sequence } = checkpoint ?? { attempt: 0, sequence: 0 };
  await transaction.update(AttemptRow, { jobId, number: attempt }, { supersededAfter: sequence });
  await transaction.update(
    AttemptRow,
    { jobId, number: MoreThan(attempt) },
    { supersededAfter: 0 },
  );
}

/** Ends the record of the job's running attempt, if it has one. */
export async function closeAttempt(
  transaction: EntityManager,
  job: JobRow,
  status: AttemptRow['status'],
  error: JobError | null = null,
): Promise<void> {
  const running = { jobId: job.id, status: 'running' as const };
  await transaction.update(AttemptRow, running, { status, error, finishedAt: new Date() });
}

/** Frees a lease's booking, and draws the consequences for its job. */
export async function endLease(
  transaction: EntityManager,
  job: JobRow,
  lease: LeaseRow,
  outcome: Outcome,
): Promise<void> {
  await removeLease(transaction, lease);
  // An offer had not begun, and for a stopping lease the job's fate has been decided.
  if (lease.role === 'loan' || lease.state === 'offered' || lease.state === 'stopping') {
    return;
  }
  if (fansOut(job)) {
    await stopLeasesOf(transaction, job, 'stopping');
  }
  const error = outcome.status === 'failed' ? outcome.error : null;
  await closeAttempt(transaction, job, outcome.status, error);
  if (outcome.status === 'succeeded') {
    await succeed(transaction, job, outcome);
  } else if (job.status === 'running') {
    await (error ? retryOrFail(transaction, job, error) : setStatus(transaction, job, 'queued'));
  }
}

export async function registerOutputs(
  transaction: EntityManager,
  { id: jobId, project, owner }: JobRow,
  outputs: Success['outputs'],
): Promise<void> {
  for (const content of Object.values(outputs)) {
    await registerArtifact(transaction, { project, owner, content, jobId });
  }
}

async function succeed(transaction: EntityManager, job: JobRow, { summary, outputs }: Success) {
  await registerOutputs(transaction, job, outputs);
  if (fansOut(job)) {
    await transaction.delete(SavedTaskRow, { jobId: job.id });
  }
  await setStatus(transaction, job, 'succeeded', { summary, outputs });
}

async function retryOrFail(transaction: EntityManager, job: JobRow, error: JobError) {
  if (error.code !== 'transient' || job.retriesUsed >= job.spec.retries) {
    await setStatus(transaction, job, 'failed', { error });
    return;
  }
  const seconds = Math.min(2 ** job.retriesUsed, LONGEST_BACKOFF_SECONDS);
  await setStatus(transaction, job, 'queued', {
    retriesUsed: job.retriesUsed + 1,
    notBefore: new Date(Date.now() + 1000 * seconds),
    waitingFor: `Trying again in ${seconds} s, after: ${error.message}`,
  });
}

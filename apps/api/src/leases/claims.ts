import { randomBytes } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import type { Assignment } from '@shiftwork/protocol';
import { DataSource, LessThan } from 'typeorm';
import { hashToken } from '../access/tokens';
import { AttemptRow, JobInputRow, LeaseRow, SavedTaskRow, WorkerRow } from '../database/entities';
import { notify } from '../database/notify';
import { holdEqualSteps } from '../jobs/reuse';
import { beginAttempt, fansOut } from '../lifecycle/attempts';
import { updateJob } from '../lifecycle/jobs';
import { type Held, type Holding, underLease } from './holder';

@Injectable()
export class Claims {
  constructor(private readonly database: DataSource) {}

  /** A worker whose reply was lost may claim again. Only the latest token is good. */
  claim(id: string): Promise<Assignment> {
    return underLease(this.database, { id }, assign);
  }

  /** For an attempt that has found its checkpoint lost or corrupt, and so will report all anew. */
  startOver(holding: Holding): Promise<void> {
    return underLease(this.database, holding, async ({ transaction, job }) => {
      const earlier = { jobId: job.id, number: LessThan(job.attemptCount) };
      await transaction.update(AttemptRow, earlier, { supersededAfter: 0 });
      await updateJob(transaction, job, { checkpoint: null });
    });
  }
}

/** What a claim needs to know of its lease. */
interface Claimed extends Omit<Held, 'lease'> {
  lease: Pick<LeaseRow, 'id' | 'state' | 'role' | 'workerId' | 'booking'>;
}

export async function assign(claimed: Claimed): Promise<Assignment> {
  const { transaction, lease } = claimed;
  const token = randomBytes(24).toString('base64url');
  const changes = lease.state === 'offered' ? await accept(claimed) : {};
  await transaction.update(LeaseRow, lease.id, { ...changes, tokenHash: hashToken(token) });
  return { ...(await describeWork(claimed)), token };
}

/** Gives the changes to the lease. */
async function accept({ transaction, job, lease }: Claimed) {
  if (lease.role === 'attempt') {
    const { machine } = await transaction.findOneByOrFail(WorkerRow, { id: lease.workerId });
    await beginAttempt(transaction, job, machine, lease.booking);
    await holdEqualSteps(transaction, job);
  } else {
    await notify(transaction, `news:${job.id}`);
  }
  const now = () => 'now()';
  return { state: 'held', claimedAt: now, renewedAt: now } as const;
}

async function describeWork(claimed: Claimed): Promise<Omit<Assignment, 'token'>> {
  const { transaction, job, lease } = claimed;
  const inputs = await transaction.findBy(JobInputRow, { jobId: job.id });
  const finished = { jobId: job.id, isFinished: true };
  return {
    lease: lease.id,
    role: lease.role,
    job: job.id,
    attempt: job.attemptCount,
    execution: job.execution === 'command' ? 'command' : 'compute',
    spec: job.spec,
    booking: lease.booking,
    files: Object.fromEntries(inputs.map(({ sha256, content }) => [`sha256:${sha256}`, content])),
    checkpoint: job.checkpoint,
    finishedTasks: fansOut(job) ? await transaction.findBy(SavedTaskRow, finished) : [],
  };
}

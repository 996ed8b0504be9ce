import { Injectable } from '@nestjs/common';
import { lookUp, type Outcome, type OutcomeReply, type Report } from '@shiftwork/protocol';
import { DataSource } from 'typeorm';
import { Blobs } from '../artifacts/blobs';
import { AttemptRow, SavedTaskRow } from '../database/entities';
import { notify } from '../database/notify';
import { endLease, registerOutputs } from '../lifecycle/attempts';
import { addEvent, addWarnings, alertParent, lockJob, updateJob } from '../lifecycle/jobs';
import { Loops } from '../platform/loops';
import { awaitThinning } from '../reports/curve-keeper';
import { insertLines } from '../reports/logs';
import { insertPoints, rewindCurves } from '../reports/metrics';
import { passOn } from '../scheduling/succession';
import { assign } from './claims';
import { type Held, type Holding, underLease } from './holder';

@Injectable()
export class Results {
  constructor(
    private readonly database: DataSource,
    private readonly blobs: Blobs,
    private readonly loops: Loops,
  ) {}

  async receiveReport(holding: Holding, report: Report): Promise<void> {
    const { job, obsolete } = await underLease(this.database, holding, async (held) => {
      const { transaction, job, lease } = held;
      await addWarnings(transaction, job, report.warnings);
      // Sequence numbers are the attempt's own, so a lent slot adds nothing but warnings.
      const obsolete = lease.role === 'attempt' ? await storeReport(held, report) : [];
      await notify(transaction, `job:${job.id}`);
      return { job, obsolete };
    });
    await this.blobs.discardScratch(job.id, obsolete);
  }

  async receiveOutcome(
    holding: Holding,
    outcome: Outcome,
    successor: string,
  ): Promise<OutcomeReply> {
    const { job, lease, next } = await underLease(this.database, holding, async (held) => {
      await endLease(held.transaction, held.job, held.lease, outcome);
      const next = await assignSuccessor(held, successor);
      if (next) {
        this.loops.giveWay();
      }
      return { ...held, next };
    });
    if (lease.role === 'attempt' && job.status === 'succeeded') {
      await this.blobs.clearScratch(job.id, job.checkpoint?.sha256);
    }
    return { next };
  }
}

/** In the outcome's own transaction, which saves a sweep a request for each trial. */
async function assignSuccessor({ transaction, job, lease }: Held, id: string) {
  const heir = await passOn(transaction, job, lease, id);
  if (heir === undefined) {
    return undefined;
  }
  const offer = { ...lease, id, state: 'offered' } as const;
  return assign({ transaction, job: await lockJob(transaction, heir), lease: offer });
}

/** Gives the scratch blobs that the report has made obsolete. */
async function storeReport(held: Held, report: Report): Promise<string[]> {
  const { transaction, job } = held;
  const { points, logs, progress, tasks, checkpoint, tracked, outputs, rewinds } = report;
  if (rewinds) {
    await rewindCurves(transaction, job, rewinds);
  }
  const span = points && (await insertPoints(transaction, job, points));
  if (span) {
    await addEvent(transaction, job, { type: 'metrics', span });
    await awaitThinning(transaction, job.id, span);
  }
  if (span && points.keys.some((key) => key === job.watchedMetric)) {
    await alertParent(transaction, job);
  }
  const lines = logs.length > 0 && (await insertLines(transaction, job, logs));
  if (lines) {
    await addEvent(transaction, job, { type: 'logs', span: lines });
  }
  if (progress) {
    await updateJob(transaction, job, { progress });
  }
  if (tracked) {
    await updateJob(transaction, job, { tracked });
  }
  if (outputs) {
    const changed = Object.entries(outputs).filter(
      ([name, { sha256 }]) => lookUp(job.outputs, name)?.sha256 !== sha256,
    );
    await registerOutputs(transaction, job, Object.fromEntries(changed));
    await updateJob(transaction, job, { outputs });
  }
  if (tasks) {
    await transaction.update(AttemptRow, { jobId: job.id, number: job.attemptCount }, { tasks });
  }
  return checkpoint ? replaceCheckpoint(held, checkpoint) : [];
}

/** A checkpoint holds what the job made of its finished tasks, so their results go too. */
async function replaceCheckpoint(held: Held, checkpoint: NonNullable<Report['checkpoint']>) {
  const { transaction, job } = held;
  const finished = { jobId: job.id, isFinished: true };
  const results = (await transaction.findBy(SavedTaskRow, finished)).map(({ value }) => value);
  const replaced = [job.checkpoint ?? {}, ...results];
  await transaction.delete(SavedTaskRow, finished);
  await updateJob(transaction, job, { checkpoint: { ...checkpoint, attempt: job.attemptCount } });
  const hashes = replaced.flatMap((blob) => ('sha256' in blob ? String(blob.sha256) : []));
  return hashes.filter((hash) => hash !== checkpoint.sha256);
}

import { createHash } from 'node:crypto';
import { CODE_VERSION, type Spec } from '@shiftwork/protocol';
import type { DataSource, EntityManager } from 'typeorm';
import { JobRow } from '../database/entities';
import { takeTurn } from '../database/locks';
import { notify } from '../database/notify';
import { registerOutputs } from '../lifecycle/attempts';
import { addWarnings, lockJob, setStatus, updateJob } from '../lifecycle/jobs';

// A step that may be reused is held back from the scheduler. It is let go only if no equal job has
// succeeded or is under way, so equal steps are computed once, however many ask at the same time.

const UNDER_WAY = `original.status IN ('queued', 'running') AND NOT original.is_held`;

const STEPS_TO_SETTLE = `
  SELECT id, reuse_key AS key FROM jobs AS step
  WHERE is_held AND status = 'queued' AND (waiting_for IS NULL OR NOT EXISTS (
    SELECT FROM jobs AS original WHERE original.reuse_key = step.reuse_key AND ${UNDER_WAY}
  ))
  ORDER BY number`;

// The key holds the server's code version, and a worker may have run another.
const ORIGINAL = `
  SELECT id FROM jobs AS original
  WHERE reuse_key = $1 AND NOT is_held AND (${UNDER_WAY} OR status = 'succeeded' AND NOT EXISTS (
    SELECT FROM attempts WHERE job_id = original.id AND code_version <> $2
  ))
  ORDER BY status = 'succeeded' DESC, number LIMIT 1`;

/** A hash of all that a pinned spec's result depends on. */
export function reuseKeyOf({ project, kind, seed, inputs, params, resources }: Spec): string {
  const device = { isGpu: resources.gpus > 0, threads: resources.threads, pool: resources.pool };
  const facts = { project, kind, seed, inputs, params, device, code: CODE_VERSION };
  return createHash('sha256').update(JSON.stringify(facts)).digest('hex');
}

export async function settleHeldSteps(database: DataSource): Promise<void> {
  for (const { id, key } of await database.query<{ id: string; key: string }[]>(STEPS_TO_SETTLE)) {
    await database.transaction(async (transaction) => {
      await takeTurn(transaction, `reuse ${key}`);
      const step = await lockJob(transaction, id);
      if (step.isHeld && step.status === 'queued') {
        await settle(transaction, step, await findOriginal(transaction, key));
      }
    });
  }
}

async function findOriginal(transaction: EntityManager, key: string): Promise<JobRow | null> {
  const [found] = await transaction.query<{ id: string }[]>(ORIGINAL, [key, CODE_VERSION]);
  return found ? transaction.findOneBy(JobRow, { id: found.id, reuseKey: key }) : null;
}

async function settle(transaction: EntityManager, step: JobRow, original: JobRow | null) {
  if (!original) {
    await updateJob(transaction, step, { isHeld: false, waitingFor: null });
    await notify(transaction, 'schedule');
  } else if (original.status === 'succeeded') {
    const { id: reusedFrom, summary, outputs, progress } = original;
    await registerOutputs(transaction, step, outputs);
    await addWarnings(transaction, step, original.warnings);
    await setStatus(transaction, step, 'succeeded', { reusedFrom, summary, outputs, progress });
  } else {
    const waitingFor = 'An equal step is being computed, and its result will be reused.';
    await updateJob(transaction, step, { waitingFor });
  }
}

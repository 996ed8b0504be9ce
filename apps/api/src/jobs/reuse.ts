import { createHash } from 'node:crypto';
import type { Spec } from '@shiftwork/spec';
import { CODE_VERSION } from '@shiftwork/util';
import type { DataSource, EntityManager } from 'typeorm';
import { prepared } from '../database/client';
import { JobRow } from '../database/entities';
import { takeLock } from '../database/locks';
import { wake } from '../database/notify';
import { registerOutputs } from '../lifecycle/attempts';
import { addWarnings, lockJob, setStatus, updateJob } from '../lifecycle/jobs';

// A step that may be reused is held back from the scheduler. It is let go only if no equal job has
// succeeded or is under way, so equal steps are computed once, however many ask at the same time.

const asked = (job: string, path: string) => `(${job}.spec #>> '{${path}}')::float8`;

// One that has yet to begin is not worth waiting for if it is harder to place. It may never fit.
const UNDER_WAY = `
  original.status IN ('queued', 'running') AND NOT original.is_held AND (
    original.attempt_count > 0
    OR ${asked('original', 'priority')} >= ${asked('step', 'priority')}
    AND ${asked('original', 'resources,gpus')} <= ${asked('step', 'resources,gpus')}
    AND ${asked('original', 'resources,memory')} <= ${asked('step', 'resources,memory')}
  )`;

const STEPS_TO_SETTLE = prepared(`
  SELECT id, reuse_key AS key FROM jobs AS step
  WHERE is_held AND status = 'queued' AND (waiting_for IS NULL OR NOT EXISTS (
    SELECT FROM jobs AS original WHERE original.reuse_key = step.reuse_key AND ${UNDER_WAY}
  ))
  ORDER BY number`);

// The key holds the server's code version, and a worker may have run another.
const ORIGINAL = `
  SELECT original.id FROM jobs AS step JOIN jobs AS original USING (reuse_key)
  WHERE step.id = $1 AND NOT original.is_held AND (
    ${UNDER_WAY} OR original.status = 'succeeded' AND NOT EXISTS (
      SELECT FROM attempts WHERE job_id = original.id AND code_version <> $2
    )
  )
  ORDER BY original.status = 'succeeded' DESC, original.number LIMIT 1`;

// Locked ones are skipped, since no order of locks holds between equal steps.
const HOLD_EQUAL_STEPS = `
  UPDATE jobs SET is_held = true, waiting_for = NULL, reservation = NULL WHERE id IN (
    SELECT id FROM jobs
    WHERE reuse_key = $1 AND NOT is_held AND status = 'queued' AND attempt_count = 0
      AND NOT EXISTS (SELECT FROM leases WHERE job_id = jobs.id)
    FOR NO KEY UPDATE SKIP LOCKED
  )`;

/** A hash of all that a pinned spec's result depends on. */
export function reuseKeyOf({ project, kind, seed, inputs, params, resources }: Spec): string {
  const { gpus, threads, pool, nodes, idle } = resources;
  const device = { isGpu: gpus > 0, threads, pool, nodes, idle };
  const facts = { project, kind, seed, inputs, params, device, code: CODE_VERSION };
  return createHash('sha256').update(JSON.stringify(facts)).digest('hex');
}

export async function settleHeldSteps(database: DataSource): Promise<void> {
  for (const { id, key } of await database.query<{ id: string; key: string }[]>(STEPS_TO_SETTLE)) {
    await database.transaction(async (transaction) => {
      await takeLock(transaction, `reuse ${key}`);
      const step = await lockJob(transaction, id);
      if (step.isHeld && step.status === 'queued') {
        await settle(transaction, step, await findOriginal(transaction, id, key));
      }
    });
  }
}

/** When a step begins, the equal ones that it has overtaken go back to waiting for its result. */
export async function holdEqualSteps(transaction: EntityManager, { reuseKey }: JobRow) {
  if (reuseKey !== null) {
    await transaction.query(HOLD_EQUAL_STEPS, [reuseKey]);
  }
}

async function findOriginal(transaction: EntityManager, step: string, key: string) {
  const [found] = await transaction.query<{ id: string }[]>(ORIGINAL, [step, CODE_VERSION]);
  return found ? transaction.findOneBy(JobRow, { id: found.id, reuseKey: key }) : null;
}

async function settle(transaction: EntityManager, step: JobRow, original: JobRow | null) {
  if (!original) {
    await updateJob(transaction, step, { isHeld: false, waitingFor: null });
    wake(transaction, 'schedule');
  } else if (original.status === 'succeeded') {
    const { id: reusedFrom, summary, outputs, progress } = original;
    await registerOutputs(transaction, step, outputs);
    await addWarnings(transaction, step, original.warnings);
    await setStatus(transaction, step, 'succeeded', { reusedFrom, summary, outputs, progress });
  } else {
    const waitingFor = `Waiting for the equal step ${original.id}, whose result will be reused.`;
    await updateJob(transaction, step, { waitingFor });
  }
}

import { ConflictException } from '@nestjs/common';
import type { EntityManager } from 'typeorm';
import { JobRow } from '../database/entities';
import { restartController } from '../lifecycle/commands';
import { lockJob } from '../lifecycle/jobs';

const USER_OF_OUTPUTS = `
  WITH RECURSIVE producers AS (
    SELECT $1::uuid AS id
    UNION
    SELECT parent_id FROM jobs JOIN producers USING (id)
  )
  SELECT coalesce(name, kind) AS name FROM job_inputs JOIN jobs ON jobs.id = job_id
  WHERE produced_by IN (SELECT id FROM producers) AND parent_id IN (SELECT id FROM producers)
    AND parent_id <> $1 AND jobs.id NOT IN (SELECT id FROM producers WHERE id IS NOT NULL)
  LIMIT 1`;

/** The outermost first, which is the order in which locks are taken. */
export async function lockAncestors(
  transaction: EntityManager,
  parentId: string | null,
): Promise<JobRow[]> {
  if (parentId === null) {
    return [];
  }
  const parent = await transaction.findOneByOrFail(JobRow, { id: parentId });
  return [
    ...(await lockAncestors(transaction, parent.parentId)),
    await lockJob(transaction, parent.id),
  ];
}

/** A reopened job will have a new result, which its pipeline or sweep must wait for and take in. */
export async function reopenAncestors(transaction: EntityManager, ancestors: JobRow[]) {
  for (const ancestor of ancestors) {
    const { id, kind, status } = ancestor;
    if (status === 'cancelled' || status === 'pruned') {
      const cure = status === 'cancelled' ? 'Retry that instead.' : 'Submit its spec anew.';
      throw new ConflictException(`It belongs to the ${kind} ${id}, which was ${status}. ${cure}`);
    }
    await restartController(transaction, ancestor);
  }
}

/** A step that has read a job's outputs would be left with a result that no longer follows. */
export async function requireUnusedOutputs(transaction: EntityManager, job: JobRow) {
  const [user] = await transaction.query<{ name: string }[]>(USER_OF_OUTPUTS, [job.id]);
  if (user) {
    const cure = "Change the pipeline's spec and submit it again, which reuses the other steps.";
    throw new ConflictException(`The step "${user.name}" has already used its outputs. ${cure}`);
  }
}

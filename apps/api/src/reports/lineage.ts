import type { Lineage } from '@shiftwork/protocol';
import type { EntityManager } from 'typeorm';
import { JobInputRow, type JobRow } from '../database/entities';

export async function lineageOf(database: EntityManager, job: JobRow): Promise<Lineage> {
  const where = { jobId: job.id };
  const inputs = await database.find(JobInputRow, { where, order: { path: 'ASC' } });
  const outputs: Lineage['outputs'] = [];
  for (const [name, { sha256 }] of Object.entries(job.outputs)) {
    outputs.push({ name, sha256, usedBy: await usersOf(database, job.project, sha256) });
  }
  return {
    inputs: inputs.map(({ path, source, sha256, producedBy }) => ({
      path,
      source,
      sha256,
      producedBy,
    })),
    outputs,
  };
}

async function usersOf(database: EntityManager, project: string, sha256: string) {
  const rows = await database.query<{ id: string }[]>(
    `SELECT id FROM jobs
     WHERE project = $1 AND id IN (SELECT job_id FROM job_inputs WHERE sha256 = $2)
     ORDER BY number LIMIT 1000`,
    [project, sha256],
  );
  return rows.map(({ id }) => id);
}

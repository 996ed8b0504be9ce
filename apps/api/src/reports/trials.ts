import { NotFoundException } from '@nestjs/common';
import { type Catalog, type ChildState, type Table, tableSchema } from '@shiftwork/protocol';
import type { EntityManager } from 'typeorm';
import { JobInputRow, type JobRow } from '../database/entities';
import { filenamesOf } from '../jobs/factory';

const CHILDREN = `
  SELECT id, child_key AS key, note, status, summary, outputs, warnings, error, '[]'::json AS curve
  FROM jobs WHERE parent_id = $1 ORDER BY number`;

/** The `trials` output that a sweep would have if it ended now. */
export async function trialsSoFar(
  database: EntityManager,
  catalog: Catalog,
  job: JobRow,
): Promise<Table> {
  const { controller } = catalog.require(job.kind);
  if (!controller?.trials) {
    throw new NotFoundException(`A job of the kind "${job.kind}" has no trials. A sweep has.`);
  }
  const children = await database.query<ChildState[]>(CHILDREN, [job.id]);
  if (children.length === 0) {
    return { version: 1, columns: [], rows: [] };
  }
  const filenames = filenamesOf(await database.findBy(JobInputRow, { jobId: job.id }));
  const plan = controller.plan(job.spec, { catalog, filenames });
  children.forEach((child) => plan.observe(child));
  return tableSchema.parse(plan.result().documents?.trials?.content);
}

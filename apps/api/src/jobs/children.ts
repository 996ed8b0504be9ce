import { Injectable } from '@nestjs/common';
import { InputError, type JobError, type NewChild, toJobError } from '@shiftwork/protocol';
import type { EntityManager } from 'typeorm';
import { JobInputRow, type JobRow } from '../database/entities';
import { JobFactory, type Pinned } from './factory';
import { reuseKeyOf } from './reuse';
import { requireOneProject } from './submissions';

/** Creates the children that controllers ask for. */
@Injectable()
export class Children {
  constructor(private readonly factory: JobFactory) {}

  async start(transaction: EntityManager, parent: JobRow, child: NewChild): Promise<void> {
    const known = await transaction.findBy(JobInputRow, { jobId: parent.id });
    let pinned: Pinned;
    try {
      requireOneProject(child.spec, parent.project);
      pinned = await this.factory.pin(transaction, child.spec, known);
    } catch (error) {
      if (!(error instanceof InputError)) {
        throw error;
      }
      return this.skip(transaction, parent, child, toJobError(error));
    }
    const reuseKey = child.isReusable ? reuseKeyOf(pinned.spec) : null;
    await this.factory.store(transaction, pinned, {
      ...originOf(parent, child),
      watchedMetric: child.watch ?? null,
      reuseKey,
      isHeld: reuseKey !== null,
    });
  }

  async skip(transaction: EntityManager, parent: JobRow, child: NewChild, error: JobError) {
    await this.factory.store(
      transaction,
      { spec: child.spec, inputs: [] },
      {
        ...originOf(parent, child),
        status: error.code === 'cancelled' ? 'cancelled' : 'failed',
        error,
        isSkipped: true,
        finishedAt: new Date(),
      },
    );
  }
}

function originOf({ id, owner, project }: JobRow, { key, note }: NewChild) {
  return { owner, project, parentId: id, childKey: key, note };
}

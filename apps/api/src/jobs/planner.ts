import { Injectable, type OnApplicationBootstrap } from '@nestjs/common';
import {
  type ChildState,
  type ControllerAction,
  InputError,
  type JobError,
  type Spec,
  toJobError,
} from '@shiftwork/protocol';
import { DataSource, type EntityManager } from 'typeorm';
import { JobInputRow, JobRow } from '../database/entities';
import { abort } from '../lifecycle/commands';
import { addWarnings, lockJob, setStatus, updateJob } from '../lifecycle/jobs';
import { Loops } from '../platform/loops';
import { ApiSettings } from '../platform/settings';
import { JobFactory } from './factory';

const CONTROLLERS_TO_PLAN = `
  SELECT id FROM jobs WHERE status = 'queued' AND execution = 'controller'
  UNION
  SELECT parent_id FROM jobs WHERE parent_id IS NOT NULL AND NOT is_seen_by_parent`;

/** Runs the controllers, such as pipelines: shows each its children, and does what it says. */
@Injectable()
export class Planner implements OnApplicationBootstrap {
  constructor(
    private readonly database: DataSource,
    private readonly factory: JobFactory,
    private readonly loops: Loops,
    private readonly settings: ApiSettings,
  ) {}

  onApplicationBootstrap(): void {
    this.loops.start('plan', () => this.planAll());
  }

  private async planAll(): Promise<void> {
    for (const { id } of await this.database.query<{ id: string }[]>(CONTROLLERS_TO_PLAN)) {
      await this.database.transaction((transaction) => this.plan(transaction, id));
    }
  }

  private async plan(transaction: EntityManager, id: string): Promise<void> {
    const job = await lockJob(transaction, id);
    const unseen = { parentId: id, isSeenByParent: false };
    await transaction.update(JobRow, unseen, { isSeenByParent: true });
    if (job.status === 'queued') {
      await setStatus(transaction, job, 'running');
    }
    if (job.status !== 'running') {
      return;
    }
    const children = await childStates(transaction, job);
    let actions: ControllerAction[] = [];
    try {
      actions = this.settings.catalog.require(job.kind).controller?.plan(job.spec, children) ?? [];
    } catch (error) {
      // It would throw again on each pass, and hold up every other controller.
      await abort(transaction, job, 'failed', toJobError(error));
    }
    for (const action of actions) {
      await this.perform(transaction, job, action);
    }
  }

  private async perform(transaction: EntityManager, job: JobRow, action: ControllerAction) {
    switch (action.type) {
      case 'start':
        return this.startChild(transaction, job, action);
      case 'skip':
        return this.skipChild(transaction, job, action, {
          code: 'cancelled',
          message: action.reason,
        });
      case 'progress':
        return updateJob(transaction, job, { progress: action.progress });
      case 'finish': {
        const { summary, outputs, error = null } = action;
        await addWarnings(transaction, job, action.warnings);
        return setStatus(transaction, job, error ? 'failed' : 'succeeded', {
          summary,
          outputs,
          error,
        });
      }
    }
  }

  private async startChild(transaction: EntityManager, parent: JobRow, child: Child) {
    const known = await transaction.findBy(JobInputRow, { jobId: parent.id });
    try {
      const pinned = await this.factory.pin(transaction, child.spec, known);
      await this.factory.store(transaction, pinned, originOf(parent, child));
    } catch (error) {
      if (!(error instanceof InputError)) {
        throw error;
      }
      await this.skipChild(transaction, parent, child, toJobError(error));
    }
  }

  private async skipChild(
    transaction: EntityManager,
    parent: JobRow,
    child: Child,
    error: JobError,
  ) {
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

interface Child {
  key: string;
  spec: Spec;
}

function originOf(parent: JobRow, { key }: Child) {
  return { owner: parent.owner, parentId: parent.id, childKey: key };
}

async function childStates(transaction: EntityManager, parent: JobRow): Promise<ChildState[]> {
  const where = { parentId: parent.id };
  const children = await transaction.find(JobRow, { where, order: { number: 'ASC' } });
  return children.map(({ id, childKey, status, summary, outputs, warnings, error }) => {
    return { id, key: childKey ?? id, status, summary, outputs, warnings, error };
  });
}

import { Injectable } from '@nestjs/common';
import type {
  Dispatch,
  FanOutNews,
  Helper,
  NewsQuery,
  SavedTask,
  TaskOrder,
  TaskReply,
} from '@shiftwork/protocol';
import { DataSource, In, IsNull, Not } from 'typeorm';
import { Blobs } from '../artifacts/blobs';
import { LeaseRow, SavedTaskRow, TaskRow } from '../database/entities';
import { notify } from '../database/notify';
import { promptWorker } from '../lifecycle/leases';
import { Notifier } from '../platform/notifier';
import { type Holding, requireLease, underLease } from './holder';

const HOLD_SECONDS = 20;

const HELPERS = `
  SELECT leases.id AS loan, machine->>'name' AS worker
  FROM leases JOIN workers ON workers.id = worker_id
  WHERE job_id = $1 AND role = 'loan' AND state = 'held' ORDER BY claimed_at`;

/** Carries tasks from an attempt to the slots that were lent to it, and their replies back. */
@Injectable()
export class FanOut {
  constructor(
    private readonly database: DataSource,
    private readonly notifier: Notifier,
    private readonly blobs: Blobs,
  ) {}

  wantHelpers(holding: Holding, count: number): Promise<void> {
    return underLease(this.database, holding, async ({ transaction, lease }) => {
      await transaction.update(LeaseRow, lease.id, { helpersWanted: count });
      await notify(transaction, 'schedule');
    });
  }

  async awaitNews(holding: Holding, { loans, received }: NewsQuery): Promise<FanOutNews> {
    const lease = await requireLease(this.database.manager, holding);
    if (received.length > 0) {
      await this.database.manager.delete(TaskRow, { leaseId: lease.id, number: In(received) });
    }
    const isNew = ({ helpers, replies }: FanOutNews) =>
      replies.length > 0 || helpers.map(({ loan }) => loan).join() !== loans.join();
    return this.notifier.until(
      `news:${lease.jobId}`,
      HOLD_SECONDS,
      () => this.readNews(lease),
      isNew,
    );
  }

  /** Orders for a loan that has ended are dropped: the attempt hears of its end as news. */
  dispatch(holding: Holding, { loan: loanId, orders }: Dispatch): Promise<void> {
    return underLease(this.database, holding, async ({ transaction, job, lease }) => {
      const loan = await transaction.findOneBy(LeaseRow, {
        id: loanId,
        jobId: job.id,
        state: 'held',
      });
      if (loan) {
        const rows = orders.map((order) => ({
          leaseId: lease.id,
          number: order.number,
          loanId,
          order,
        }));
        await transaction
          .createQueryBuilder()
          .insert()
          .into(TaskRow)
          .values(rows)
          .orIgnore()
          .execute();
        await promptWorker(transaction, loan, 'tasks');
      }
    });
  }

  async openOrders(holding: Holding): Promise<TaskOrder[]> {
    const { manager } = this.database;
    const loan = await requireLease(manager, holding);
    const where = { loanId: loan.id, reply: IsNull() };
    const rows = await manager.find(TaskRow, { where, order: { number: 'ASC' } });
    return rows.map(({ order }) => order);
  }

  async reply(holding: Holding, reply: TaskReply): Promise<void> {
    const { manager } = this.database;
    const loan = await requireLease(manager, holding);
    await manager.update(TaskRow, { loanId: loan.id, number: reply.number }, { reply });
    await notify(manager, `news:${loan.jobId}`);
  }

  async saveTask(holding: Holding, saved: SavedTask): Promise<void> {
    const replaced = await underLease(this.database, holding, async ({ transaction, job }) => {
      const earlier = await transaction.findOneBy(SavedTaskRow, { jobId: job.id, key: saved.key });
      if (earlier?.isFinished) {
        return null;
      }
      await transaction.upsert(SavedTaskRow, { ...saved, jobId: job.id }, ['jobId', 'key']);
      return earlier;
    });
    const isObsolete = JSON.stringify(replaced?.value) !== JSON.stringify(saved.value);
    if (replaced && 'sha256' in replaced.value && isObsolete) {
      await this.blobs.discardScratch(replaced.jobId, [replaced.value.sha256]);
    }
  }

  async findSavedTask(holding: Holding, key: string): Promise<SavedTask | undefined> {
    const { manager } = this.database;
    const { jobId } = await requireLease(manager, holding);
    return (await manager.findOneBy(SavedTaskRow, { jobId, key })) ?? undefined;
  }

  private async readNews(lease: LeaseRow): Promise<FanOutNews> {
    // Helpers first: a helper that replies and then leaves must not seem to have left its task.
    const helpers = await this.database.query<Helper[]>(HELPERS, [lease.jobId]);
    const where = { leaseId: lease.id, reply: Not(IsNull()) };
    const rows = await this.database.manager.find(TaskRow, {
      where,
      select: { number: true, reply: true },
    });
    return { helpers, replies: rows.flatMap(({ reply }) => reply ?? []) };
  }
}

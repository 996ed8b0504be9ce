import { decode, findTask } from '@shiftwork/kit';
import {
  type Parcel,
  type TaskOrder,
  type TaskReply,
  toJobError,
  TransientError,
} from '@shiftwork/protocol';
import type { Session } from './session';
import { packResult, performTask, type TaskResult } from './tasks';
import { Turns } from './turns';

/** Runs the tasks of an attempt that is elsewhere, in the order in which they come. */
export class Loan {
  private readonly turns = new Turns();
  private lastShared?: { identity: string; value: unknown };

  constructor(private readonly session: Session) {}

  async run(order: TaskOrder): Promise<TaskReply> {
    const { number, key } = order;
    try {
      const { value, saved } = await this.turns.take(() => this.perform(order));
      const result = saved ?? (await packResult(this.session, key, value));
      return { number, result, isSaved: saved !== undefined };
    } catch (error) {
      return { number, error: toJobError(error) };
    }
  }

  private async perform(order: TaskOrder): Promise<TaskResult> {
    const task = findTask(this.session.implementation, order.name);
    const identity = 'inline' in order.shared ? order.shared.inline : order.shared.sha256;
    if (this.lastShared?.identity !== identity) {
      this.lastShared = { identity, value: await this.open(order.shared) };
    }
    const item = await this.open(order.item);
    const shared = this.lastShared.value;
    return performTask(this.session, { task, item, shared, keyOf: () => order.key });
  }

  private async open(parcel: Parcel): Promise<unknown> {
    const bytes = await this.session.parcels.unpack(parcel);
    if (!bytes) {
      throw new TransientError('The attempt has moved on from this task.');
    }
    return decode(bytes);
  }
}

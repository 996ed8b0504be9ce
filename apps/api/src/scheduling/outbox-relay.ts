import { Injectable, type OnApplicationBootstrap } from '@nestjs/common';
import { groupBy } from '@shiftwork/protocol';
import { WorkerQueues } from '@shiftwork/queue';
import { DataSource, type EntityManager, In } from 'typeorm';
import { OutboxRow } from '../database/entities';
import { Loops } from '../platform/loops';

/** Moves committed messages onto the workers' queues. */
@Injectable()
export class OutboxRelay implements OnApplicationBootstrap {
  constructor(
    private readonly database: DataSource,
    private readonly queues: WorkerQueues,
    private readonly loops: Loops,
  ) {}

  onApplicationBootstrap(): void {
    this.loops.start('outbox', () => this.database.transaction((pass) => this.relay(pass)));
  }

  private async relay(transaction: EntityManager): Promise<void> {
    const rows = await transaction.find(OutboxRow, {
      order: { id: 'ASC' },
      take: 10_000,
      lock: { mode: 'pessimistic_write', onLocked: 'skip_locked' },
    });
    for (const [worker, own] of groupBy(rows, ({ workerId }) => workerId)) {
      const envelopes = own.map(({ id, message }) => ({ id: String(id), message }));
      await this.queues.send(worker, envelopes);
      await transaction.delete(OutboxRow, { id: In(own.map(({ id }) => id)) });
    }
  }
}

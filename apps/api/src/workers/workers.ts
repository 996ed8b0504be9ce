import { ConflictException, Injectable } from '@nestjs/common';
import {
  CODE_VERSION,
  groupBy,
  type Heartbeat,
  type HeartbeatReply,
  type Page,
  type StopOrder,
  WORKER_PROTOCOL,
  type WorkerSummary,
} from '@shiftwork/protocol';
import { WorkerQueues } from '@shiftwork/queue';
import { DataSource, In } from 'typeorm';
import { LeaseRow, WorkerRow } from '../database/entities';
import { notify } from '../database/notify';
import { ApiSettings } from '../platform/settings';
import { findOnlineWorkers, heartbeatSeconds } from './presence';

@Injectable()
export class Workers {
  constructor(
    private readonly database: DataSource,
    private readonly queues: WorkerQueues,
    private readonly settings: ApiSettings,
  ) {}

  async receiveHeartbeat(id: string, heartbeat: Heartbeat): Promise<HeartbeatReply> {
    requireCompatible(heartbeat);
    await this.recordPresence(id, heartbeat);
    return {
      nextInSeconds: heartbeatSeconds(this.settings.leaseSeconds),
      stop: await this.renewLeases(id, heartbeat.leases),
    };
  }

  async list(): Promise<Page<WorkerSummary>> {
    const { manager } = this.database;
    const workers = await manager.find(WorkerRow, { order: { id: 'ASC' } });
    const online = await findOnlineWorkers(manager, this.settings.leaseSeconds);
    const onlineIds = new Set(online.map(({ id }) => id));
    const leases = groupBy(await manager.find(LeaseRow), ({ workerId }) => workerId);
    const items = workers.map(({ id, machine, lastSeenAt }) => ({
      id,
      ...machine,
      online: onlineIds.has(id),
      lastSeenAt: lastSeenAt.toISOString(),
      running: (leases.get(id) ?? []).map(({ jobId, role, booking }) => ({
        job: jobId,
        role,
        booking,
      })),
    }));
    return { items, next: null };
  }

  private async recordPresence(id: string, { machine, accepting }: Heartbeat): Promise<void> {
    const { manager } = this.database;
    const isKnown = await manager.existsBy(WorkerRow, { id, isAccepting: accepting });
    const row = { id, machine, isAccepting: accepting, lastSeenAt: () => 'now()' };
    await manager.upsert(WorkerRow, row, ['id']);
    if (!isKnown) {
      // If this fails, the outbox connects again when it has a message.
      this.queues.prepare(id).catch(() => {});
      await notify(manager, 'schedule');
    }
  }

  /** Gives the leases that the worker should no longer hold, in case it missed a message. */
  private async renewLeases(workerId: string, ids: string[]): Promise<StopOrder[]> {
    const { manager } = this.database;
    // A lease that another transaction is changing is renewed by the next heartbeat.
    await manager.query(
      `UPDATE leases SET renewed_at = now() WHERE id IN (
         SELECT id FROM leases WHERE worker_id = $1 AND id = ANY ($2) FOR NO KEY UPDATE SKIP LOCKED)`,
      [workerId, ids],
    );
    const leases = await manager.findBy(LeaseRow, { workerId, id: In(ids) });
    const states = new Map(leases.map(({ id, state }) => [id, state]));
    return ids
      .filter((id) => states.get(id) !== 'held' && states.get(id) !== 'offered')
      .map((id) => ({ lease: id, checkpoint: states.get(id) === 'yielding' }));
  }
}

function requireCompatible({ protocol, machine }: Heartbeat): void {
  if (protocol !== WORKER_PROTOCOL) {
    const versions = `This worker is ${machine.codeVersion}, and the server is ${CODE_VERSION}.`;
    throw new ConflictException(`${versions} They cannot work together: upgrade the older one.`);
  }
}

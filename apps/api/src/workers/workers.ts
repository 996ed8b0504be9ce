import { Injectable, NotFoundException } from '@nestjs/common';
import {
  groupBy,
  type Heartbeat,
  type HeartbeatReply,
  type Page,
  type StopOrder,
  suggest,
  type WorkerSummary,
} from '@shiftwork/protocol';
import { WorkerQueues } from '@shiftwork/queue';
import { DataSource, In } from 'typeorm';
import { canSee, type Principal } from '../access/principal';
import { LeaseRow, WorkerRow } from '../database/entities';
import { notify } from '../database/notify';
import { ApiSettings } from '../platform/settings';
import { heartbeatSeconds, readLeases, readWorkers } from './presence';

@Injectable()
export class Workers {
  constructor(
    private readonly database: DataSource,
    private readonly queues: WorkerQueues,
    private readonly settings: ApiSettings,
  ) {}

  async receiveHeartbeat(id: string, heartbeat: Heartbeat): Promise<HeartbeatReply> {
    await this.recordPresence(id, heartbeat);
    return {
      nextInSeconds: heartbeatSeconds(this.settings.leaseSeconds),
      stop: await this.renewLeases(id, heartbeat.leases),
    };
  }

  async list(caller: Principal): Promise<Page<WorkerSummary>> {
    const { manager } = this.database;
    const workers = await readWorkers(manager, this.settings.leaseSeconds);
    const leases = groupBy(await readLeases(manager), ({ worker }) => worker);
    const items = workers.map(({ id, machine, isOnline, isDraining, lastSeenAt }) => ({
      id,
      ...machine,
      online: isOnline,
      draining: isDraining,
      lastSeenAt: lastSeenAt.toISOString(),
      running: (leases.get(id) ?? []).map(({ job, project, role, booking }) => {
        return { job: canSee(caller, project) ? job : null, role, booking };
      }),
    }));
    return { items, next: null };
  }

  /** Takes a worker's id, or the name of any number of them. */
  async setDraining(
    caller: Principal,
    named: string,
    isDraining: boolean,
  ): Promise<Page<WorkerSummary>> {
    const { items: all } = await this.list(caller);
    const items = all.filter(({ id, name }) => named === id || named === name);
    if (items.length === 0) {
      const names = all.map(({ name }) => name);
      throw new NotFoundException(`There is no worker "${named}". ${suggest(named, names)}`);
    }
    await this.database.manager.update(
      WorkerRow,
      items.map(({ id }) => id),
      { isDraining },
    );
    await notify(this.database.manager, 'schedule');
    return { items: items.map((worker) => ({ ...worker, draining: isDraining })), next: null };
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
      .map((id) => ({
        lease: id,
        checkpoint: states.get(id) === 'yielding',
        isForfeit: !states.has(id),
      }));
  }
}

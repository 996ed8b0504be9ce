import { type EntityManager, Raw } from 'typeorm';
import { WorkerRow } from '../database/entities';

const HEARTBEATS_PER_LEASE = 8;
const HEARTBEATS_UNTIL_OFFLINE = 3;

export function heartbeatSeconds(leaseSeconds: number): number {
  return leaseSeconds / HEARTBEATS_PER_LEASE;
}

/** A condition on a time, by the database's clock, which all api processes share. */
export function olderThan(seconds: number) {
  return Raw((column) => `${column} < now() - make_interval(secs => :seconds)`, { seconds });
}

/** A silent worker gets no new work well before it loses the work that it has. */
export function findOnlineWorkers(database: EntityManager, leaseSeconds: number) {
  const seconds = HEARTBEATS_UNTIL_OFFLINE * heartbeatSeconds(leaseSeconds);
  return database
    .createQueryBuilder(WorkerRow, 'worker')
    .where('worker.isAccepting AND worker.lastSeenAt > now() - make_interval(secs => :seconds)', {
      seconds,
    })
    .orderBy('worker.id')
    .getMany();
}

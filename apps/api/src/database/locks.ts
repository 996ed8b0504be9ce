import type { EntityManager } from 'typeorm';

/** Makes transactions that give the same name take turns, across all api processes. */
export async function takeTurn(transaction: EntityManager, name: string): Promise<void> {
  await transaction.query('SELECT pg_advisory_xact_lock(hashtextextended($1, 0))', [name]);
}

/** For a transaction that waits on other work, for longer than one is usually left open. */
export async function takeLongTurn(transaction: EntityManager, name: string): Promise<void> {
  await transaction.query('SET LOCAL idle_in_transaction_session_timeout = 0');
  await takeTurn(transaction, name);
}

/** Any number may share a turn, but not while someone has taken it. */
export async function shareTurn(transaction: EntityManager, name: string): Promise<void> {
  await transaction.query('SELECT pg_advisory_xact_lock_shared(hashtextextended($1, 0))', [name]);
}

/** Shared by whoever comes to depend on stored content, and taken by the collector of garbage. */
export const COLLECTION = 'collection';

/** Keeps a collection and a backup from running at the same time. */
export const MAINTENANCE = 'maintenance';

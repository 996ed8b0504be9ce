import type { EntityManager } from 'typeorm';

/** Makes transactions that give the same name take turns, across all api processes. */
export async function takeTurn(transaction: EntityManager, name: string): Promise<void> {
  await transaction.query('SELECT pg_advisory_xact_lock(hashtextextended($1, 0))', [name]);
}

import type { EntityManager } from 'typeorm';

export const CHANNEL = 'shiftwork';

export type Topic =
  'schedule' | 'plan' | 'outbox' | 'sweep' | 'thin' | `job:${string}` | `news:${string}`;

/** Watchers hear of it when the transaction commits. */
export async function notify(database: EntityManager, ...topics: Topic[]): Promise<void> {
  await database.query('SELECT pg_notify($1, topic) FROM unnest($2::text[]) AS topic', [
    CHANNEL,
    topics,
  ]);
}

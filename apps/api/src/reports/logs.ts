import type { LogLine, LogQuery, Page, StoredLine } from '@shiftwork/protocol';
import type { EntityManager } from 'typeorm';
import type { JobRow, Span } from '../database/entities';
import {
  type AddedSpans,
  columnsOf,
  ISO_TIME,
  pageOf,
  readCursor,
  SPAN_OF_ADDED,
} from './sequences';

const LINES = `SELECT attempt, sequence, stream, text, ${ISO_TIME} FROM logs WHERE job_id = $1`;

export async function insertLines(
  transaction: EntityManager,
  job: JobRow,
  lines: LogLine[],
): Promise<Span | undefined> {
  const [span] = await transaction.query<AddedSpans>(
    `WITH added AS (
       INSERT INTO logs (job_id, attempt, sequence, stream, text, time)
       SELECT $1, $2, * FROM unnest($3::int[], $4::text[], $5::text[], $6::timestamptz[])
       ON CONFLICT DO NOTHING RETURNING attempt, sequence
     ) ${SPAN_OF_ADDED}`,
    [job.id, job.attemptCount, ...columnsOf(lines, ['sequence', 'stream', 'text', 'time'])],
  );
  return span;
}

export async function listLines(
  database: EntityManager,
  job: JobRow,
  { cursor, limit, tail }: LogQuery,
): Promise<Page<StoredLine>> {
  const order = tail ? 'attempt DESC, sequence DESC' : 'attempt, sequence';
  const rows = await database.query<StoredLine[]>(
    `${LINES} AND (attempt, sequence) > ($2, $3) ORDER BY ${order} LIMIT $4`,
    [job.id, ...readCursor(cursor), limit + 1],
  );
  return pageOf(tail ? rows.slice(0, limit).reverse() : rows, limit);
}

export function linesIn(database: EntityManager, job: JobRow, span: Span): Promise<StoredLine[]> {
  return database.query<StoredLine[]>(
    `${LINES} AND attempt = $2 AND sequence BETWEEN $3 AND $4 ORDER BY sequence`,
    [job.id, span.attempt, span.first, span.last],
  );
}

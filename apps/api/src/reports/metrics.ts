import {
  type MetricQuery,
  type PointBatch,
  type StoredPoint,
  toMetricValue,
} from '@shiftwork/protocol';
import type { Page } from '@shiftwork/spec';
import type { EntityManager } from 'typeorm';
import { prepared } from '../database/client';
import type { JobRow, Span } from '../database/entities';
import { type AddedSpans, ISO_TIME, pageOf, readCursor, SPAN_OF_ADDED } from './sequences';

const LIVE_POINTS = `
  SELECT attempt, sequence, key, step, value, ${ISO_TIME}
  FROM metrics JOIN attempts ON (attempts.job_id, attempts.number) = (metrics.job_id, attempt)
  WHERE metrics.job_id = $1 AND sequence <= coalesce(superseded_after, sequence)`;

// Batches come in order and under the job's lock, so a repeated one is told by its sequence, which
// is cheaper than ON CONFLICT.
const INSERT_POINTS = prepared(`
  WITH added AS (
    INSERT INTO metrics (job_id, attempt, sequence, key, step, value, time)
    SELECT $1, $2, $3 + place - 1, key, step, value, to_timestamp(milliseconds / 1000)
    FROM unnest($4::text[], $5::float8[], $6::float8[], $7::float8[])
      WITH ORDINALITY AS point (key, step, value, milliseconds, place)
    WHERE $3 > (SELECT coalesce(max(sequence), 0) FROM metrics WHERE job_id = $1 AND attempt = $2)
    RETURNING attempt, sequence
  ) ${SPAN_OF_ADDED}`);

export async function insertPoints(
  transaction: EntityManager,
  job: JobRow,
  { first, keys, steps, values, times }: PointBatch,
): Promise<Span | undefined> {
  // The driver would quote and escape each number.
  const numbers = [steps, values, times].map((column) => `{${column.join()}}`);
  const parameters = [job.id, job.attemptCount, first, keys, ...numbers];
  const [span] = await transaction.query<AddedSpans>(INSERT_POINTS, parameters);
  return span;
}

/** Drops what earlier attempts reported for the steps that this one is doing again. */
export async function rewindCurves(
  transaction: EntityManager,
  job: JobRow,
  firstSteps: Record<string, number>,
): Promise<void> {
  await transaction.query(
    `DELETE FROM metrics USING unnest($3::text[], $4::float8[]) AS rewind (key, step)
     WHERE job_id = $1 AND attempt < $2 AND metrics.key = rewind.key AND metrics.step >= rewind.step`,
    [job.id, job.attemptCount, Object.keys(firstSteps), Object.values(firstSteps)],
  );
}

/** Drops the points of metrics that another logger has taken over. */
export async function dropCurves(
  transaction: EntityManager,
  job: JobRow,
  lastSequences: Record<string, number>,
): Promise<void> {
  await transaction.query(
    `DELETE FROM metrics USING unnest($3::text[], $4::bigint[]) AS dropped (key, sequence)
     WHERE job_id = $1 AND metrics.key = dropped.key
       AND (attempt < $2 OR metrics.sequence <= dropped.sequence)`,
    [job.id, job.attemptCount, Object.keys(lastSequences), Object.values(lastSequences)],
  );
}

export async function listPoints(
  database: EntityManager,
  job: JobRow,
  { key, cursor, limit }: MetricQuery,
): Promise<Page<StoredPoint>> {
  const rows = await database.query<StoredPoint[]>(
    `${LIVE_POINTS} AND (attempt, sequence) > ($2, $3) AND ($4::text[] IS NULL OR key = ANY ($4))
     ORDER BY attempt, sequence LIMIT $5`,
    [job.id, ...readCursor(cursor), key ?? null, limit + 1],
  );
  return pageOf(rows.map(forJson), limit);
}

export async function pointsIn(database: EntityManager, job: JobRow, span: Span) {
  const rows = await database.query<StoredPoint[]>(
    `${LIVE_POINTS} AND attempt = $2 AND sequence BETWEEN $3 AND $4 ORDER BY sequence`,
    [job.id, span.attempt, span.first, span.last],
  );
  return rows.map(forJson);
}

function forJson(point: StoredPoint): StoredPoint {
  return { ...point, value: toMetricValue(Number(point.value)) };
}

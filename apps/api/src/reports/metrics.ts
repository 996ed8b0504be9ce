import {
  type MetricPoint,
  type MetricQuery,
  type Page,
  type StoredPoint,
  toMetricValue,
} from '@shiftwork/protocol';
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

const LIVE_POINTS = `
  SELECT attempt, sequence, key, step, value, ${ISO_TIME}
  FROM metrics JOIN attempts ON (attempts.job_id, attempts.number) = (metrics.job_id, attempt)
  WHERE metrics.job_id = $1 AND sequence <= coalesce(superseded_after, sequence)`;

export async function insertPoints(
  transaction: EntityManager,
  job: JobRow,
  points: MetricPoint[],
): Promise<Span | undefined> {
  const [span] = await transaction.query<AddedSpans>(
    `WITH added AS (
       INSERT INTO metrics (job_id, attempt, sequence, key, step, value, time)
       SELECT $1, $2, * FROM unnest($3::int[], $4::text[], $5::float8[], $6::float8[], $7::timestamptz[])
       ON CONFLICT DO NOTHING RETURNING attempt, sequence
     ) ${SPAN_OF_ADDED}`,
    [job.id, job.attemptCount, ...columnsOf(points, ['sequence', 'key', 'step', 'value', 'time'])],
  );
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

import pg from 'pg';

export const KEYS = ['train/loss', 'validation/accuracy'];

/** SQL for a valid UUID that depends on a number alone. */
const idOf = (index: string) =>
  `overlay(overlay(md5((${index})::text) PLACING '4' FROM 13) PLACING '8' FROM 17)::uuid`;

// Each row is a copy of a real job's, so that its size is true to life. One job in a hundred is
// the parent of the 49 that follow it.
const JOBS = `
  INSERT INTO jobs
  SELECT copy.* FROM jobs AS model, generate_series(1, $1::int) AS index,
  LATERAL json_populate_record(model, json_build_object(
    'id', ${idOf('index')},
    'number', model.number + index,
    'name', 'run-' || index % 1000,
    'tags', json_build_array('tag-' || index % 50),
    'status', CASE WHEN index % 20 = 0 THEN 'failed' ELSE 'succeeded' END,
    'parent_id', CASE WHEN index % 100 > 50 THEN ${idOf('index - index % 100 + 50')} END,
    'child_key', index,
    'is_seen_by_parent', true,
    'idempotency_key', null,
    'summary', json_build_object('train/loss', random(), 'validation/accuracy', random())
  )) AS copy
  WHERE model.id = $2 ORDER BY index RETURNING id`;

const ATTEMPTS = `
  INSERT INTO attempts
  SELECT copy.* FROM attempts AS model, unnest($1::uuid[]) AS id,
  LATERAL json_populate_record(model, json_build_object('job_id', id)) AS copy
  WHERE model.job_id = $2`;

const POINTS = `
  INSERT INTO metrics (job_id, attempt, sequence, key, step, value, time)
  SELECT id, 1, point + 1, ($3::text[])[point % 2 + 1], point / 2, random(), now()
  FROM (SELECT unnest($1::uuid[]) AS id ORDER BY id) AS chosen,
  generate_series(0, $2::int - 1) AS point`;

const SHORT_CURVE_POINTS = 50;

export interface History {
  all: string[];
  parents: string[];
}

/** Adds copies of a finished job to a database, with 50 points for each. */
export async function writeHistory(
  connectionString: string,
  model: string,
  jobs: number,
): Promise<History> {
  const database = new pg.Client({ connectionString });
  await database.connect();
  // The table is small when the insert begins, so each parent would be sought by reading all of it.
  await database.query('SET enable_seqscan = off');
  const { rows } = await database.query<{ id: string }>(JOBS, [jobs, model]);
  const ids = rows.map(({ id }) => id);
  await database.query(ATTEMPTS, [ids, model]);
  await database.query(POINTS, [ids, SHORT_CURVE_POINTS, KEYS]);
  // As PostgreSQL would have done by itself while the history grew.
  await database.query('VACUUM ANALYZE');
  await database.query('CHECKPOINT');
  await database.end();
  return { all: ids, parents: ids.filter((_, index) => (index + 1) % 100 === 50) };
}

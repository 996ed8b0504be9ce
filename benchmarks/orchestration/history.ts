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
  )) AS copy`;

const ATTEMPTS = `
  INSERT INTO attempts
  SELECT copy.* FROM attempts AS model, jobs,
  LATERAL json_populate_record(model, json_build_object('job_id', jobs.id)) AS copy
  WHERE jobs.id <> model.job_id`;

const POINTS = `
  INSERT INTO metrics (job_id, attempt, sequence, key, step, value, time)
  SELECT id, 1, point + 1, ($4::text[])[point % 2 + 1], point / 2, random(), now()
  FROM (SELECT ${idOf('index')} AS id FROM generate_series($1::int, $2::int) AS index ORDER BY id) AS chosen,
  generate_series(0, $3::int - 1) AS point`;

/** A job in a thousand has long curves, and these hold half of the points. */
const LONG_CURVE_POINTS = 50_000;
const SHORT_CURVE_POINTS = 50;

/** Fills a database that holds one finished job with that many more, and a hundred points for each. */
export async function writeHistory(connectionString: string, jobs: number) {
  const database = new pg.Client({ connectionString });
  await database.connect();
  const long = jobs / 1000;
  await database.query(JOBS, [jobs]);
  await database.query(ATTEMPTS);
  await database.query(POINTS, [1, long, LONG_CURVE_POINTS + SHORT_CURVE_POINTS, KEYS]);
  await database.query(POINTS, [long + 1, jobs, SHORT_CURVE_POINTS, KEYS]);
  // As PostgreSQL would have done by itself while the history grew.
  await database.query('VACUUM ANALYZE');
  await database.query('CHECKPOINT');
  const { rows } = await database.query<{ id: string }>(
    'SELECT id FROM jobs ORDER BY number OFFSET 1',
  );
  await database.end();
  const ids = rows.map(({ id }) => id);
  return {
    all: ids,
    withLongCurves: ids.slice(0, long),
    parents: ids.filter((_, index) => (index + 1) % 100 === 50),
  };
}

export type History = Awaited<ReturnType<typeof writeHistory>>;

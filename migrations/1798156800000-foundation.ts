import type { MigrationInterface, QueryRunner } from 'typeorm';

// Documents are json rather than jsonb, which would reorder a spec's keys.
const SCHEMA = `
CREATE TABLE projects (
  name text PRIMARY KEY,
  policy json,
  created_at timestamptz NOT NULL DEFAULT now()
);

CREATE TABLE usage (
  project text NOT NULL REFERENCES projects,
  owner text NOT NULL,
  gpus double precision NOT NULL,
  threads double precision NOT NULL,
  memory double precision NOT NULL,
  as_of timestamptz NOT NULL,
  PRIMARY KEY (project, owner)
);

CREATE TABLE tokens (
  id uuid PRIMARY KEY DEFAULT gen_random_uuid(),
  hash text NOT NULL UNIQUE,
  owner text NOT NULL,
  role text NOT NULL,
  project text REFERENCES projects,
  is_from_settings boolean NOT NULL DEFAULT false,
  created_at timestamptz NOT NULL DEFAULT now()
);

CREATE TABLE jobs (
  id uuid PRIMARY KEY,
  number bigserial NOT NULL UNIQUE,
  kind text NOT NULL,
  execution text NOT NULL,
  name text,
  project text NOT NULL REFERENCES projects,
  owner text NOT NULL,
  tags text[] NOT NULL,
  spec json NOT NULL,
  status text NOT NULL,
  waiting_for text,
  reservation text,
  progress json,
  summary json NOT NULL,
  outputs json NOT NULL,
  warnings json NOT NULL,
  error json,
  parent_id uuid REFERENCES jobs ON DELETE CASCADE,
  child_key text,
  note json,
  watched_metric text,
  is_seen_by_parent boolean NOT NULL,
  seen_in_pass integer,
  is_skipped boolean NOT NULL,
  reuse_key text,
  is_held boolean NOT NULL,
  reused_from uuid,
  mounts text[] NOT NULL,
  tracked json,
  idempotency_key text,
  request_hash text,
  attempt_count integer NOT NULL,
  retries_used integer NOT NULL,
  not_before timestamptz,
  checkpoint json,
  created_at timestamptz NOT NULL,
  started_at timestamptz,
  running_since timestamptz,
  finished_at timestamptz,
  UNIQUE (parent_id, child_key),
  UNIQUE (project, owner, idempotency_key)
);
CREATE INDEX jobs_by_project ON jobs (project, number);
CREATE INDEX jobs_by_status ON jobs (status, number);
CREATE INDEX jobs_by_name ON jobs (name, number);
CREATE INDEX jobs_by_tag ON jobs USING gin (tags);
CREATE INDEX jobs_unseen ON jobs (parent_id) WHERE parent_id IS NOT NULL AND NOT is_seen_by_parent;
CREATE INDEX jobs_by_pass ON jobs (parent_id, seen_in_pass);
CREATE INDEX jobs_unfinished ON jobs (parent_id) WHERE finished_at IS NULL;
CREATE INDEX jobs_by_reuse_key ON jobs (reuse_key) WHERE reuse_key IS NOT NULL AND NOT is_held;
CREATE INDEX jobs_by_parent ON jobs (parent_id, number);
CREATE INDEX jobs_without_parent ON jobs (number) WHERE parent_id IS NULL;
CREATE INDEX jobs_by_kind ON jobs (kind, number);
CREATE INDEX jobs_by_duration ON jobs (date_part('epoch', finished_at - started_at), number);
CREATE EXTENSION IF NOT EXISTS pg_trgm;
CREATE INDEX jobs_by_text ON jobs
  USING gin ((coalesce(name, '') || ' ' || kind || ' ' || owner) gin_trgm_ops);

-- The summaries once more, as rows, so that an index can sort jobs by any metric.
CREATE TABLE results (
  job_number bigint NOT NULL REFERENCES jobs (number) ON DELETE CASCADE,
  key text NOT NULL,
  value double precision NOT NULL,
  PRIMARY KEY (job_number, key)
);
CREATE INDEX results_by_value ON results (key, value, job_number);

CREATE FUNCTION copy_summary() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  DELETE FROM results WHERE job_number = NEW.number;
  INSERT INTO results SELECT NEW.number, key, value::text::float8 FROM json_each(NEW.summary)
  WHERE json_typeof(value) = 'number' AND octet_length(key) <= 2000;
  RETURN NULL;
END $$;
CREATE TRIGGER summary_added AFTER INSERT ON jobs
  FOR EACH ROW WHEN (NEW.summary::text <> '{}') EXECUTE FUNCTION copy_summary();
CREATE TRIGGER summary_changed AFTER UPDATE OF summary ON jobs
  FOR EACH ROW WHEN (NEW.summary::text <> OLD.summary::text) EXECUTE FUNCTION copy_summary();

CREATE TABLE attempts (
  job_id uuid NOT NULL REFERENCES jobs ON DELETE CASCADE,
  number integer NOT NULL,
  status text NOT NULL,
  worker text NOT NULL,
  device text NOT NULL,
  code_version text NOT NULL,
  error json,
  tasks json NOT NULL,
  superseded_after integer,
  started_at timestamptz NOT NULL,
  finished_at timestamptz,
  awaits_thinning boolean NOT NULL DEFAULT false,
  PRIMARY KEY (job_id, number)
);
CREATE INDEX attempts_to_thin ON attempts (job_id) WHERE awaits_thinning;

CREATE TABLE workers (
  id uuid PRIMARY KEY,
  machine json NOT NULL,
  is_accepting boolean NOT NULL,
  is_draining boolean NOT NULL DEFAULT false,
  last_seen_at timestamptz NOT NULL
);

CREATE TABLE leases (
  id uuid PRIMARY KEY,
  job_id uuid NOT NULL REFERENCES jobs,
  role text NOT NULL,
  worker_id uuid NOT NULL REFERENCES workers,
  booking json NOT NULL,
  state text NOT NULL,
  backfill_for uuid,
  token_hash text,
  helpers_wanted integer NOT NULL DEFAULT 0,
  prompted_at timestamptz NOT NULL DEFAULT now(),
  renewed_at timestamptz NOT NULL DEFAULT now(),
  claimed_at timestamptz
);
CREATE UNIQUE INDEX leases_one_attempt ON leases (job_id) WHERE role = 'attempt';
CREATE INDEX leases_by_job ON leases (job_id);

CREATE TABLE outbox (
  id bigserial PRIMARY KEY,
  worker_id uuid NOT NULL,
  message json NOT NULL
);

CREATE TABLE tasks (
  lease_id uuid NOT NULL REFERENCES leases ON DELETE CASCADE,
  number integer NOT NULL,
  loan_id uuid NOT NULL,
  "order" json NOT NULL,
  reply json,
  PRIMARY KEY (lease_id, number)
);
CREATE INDEX tasks_by_loan ON tasks (loan_id);

CREATE TABLE saved_tasks (
  job_id uuid NOT NULL REFERENCES jobs ON DELETE CASCADE,
  key text NOT NULL,
  is_finished boolean NOT NULL,
  value json NOT NULL,
  PRIMARY KEY (job_id, key)
);

CREATE TABLE events (
  job_id uuid NOT NULL REFERENCES jobs ON DELETE CASCADE,
  id bigserial NOT NULL,
  body json NOT NULL,
  PRIMARY KEY (job_id, id)
);

CREATE TABLE kept_curves (
  job_id uuid NOT NULL REFERENCES jobs ON DELETE CASCADE,
  key text NOT NULL,
  attempt integer NOT NULL,
  curve json NOT NULL,
  PRIMARY KEY (job_id, key)
);

-- These two have no foreign key, whose check would cost more than the insert itself.
CREATE TABLE metrics (
  job_id uuid NOT NULL,
  attempt integer NOT NULL,
  sequence integer NOT NULL,
  key text NOT NULL,
  step double precision NOT NULL,
  value double precision NOT NULL,
  time timestamptz NOT NULL,
  PRIMARY KEY (job_id, attempt, sequence)
);
-- With the value, a curve is read from the index alone. Its rows lie scattered among other jobs'.
CREATE INDEX metrics_by_curve ON metrics (job_id, key, step, attempt, sequence) INCLUDE (value);

CREATE TABLE logs (
  job_id uuid NOT NULL,
  attempt integer NOT NULL,
  sequence integer NOT NULL,
  stream text NOT NULL,
  text text NOT NULL,
  time timestamptz NOT NULL,
  PRIMARY KEY (job_id, attempt, sequence)
);

CREATE TABLE artifacts (
  id bigserial PRIMARY KEY,
  project text NOT NULL REFERENCES projects,
  owner text NOT NULL,
  name text,
  version integer,
  sha256 text NOT NULL,
  content json NOT NULL,
  job_id uuid REFERENCES jobs ON DELETE SET NULL,
  created_at timestamptz NOT NULL,
  UNIQUE (project, name, version)
);
CREATE INDEX artifacts_by_hash ON artifacts (project, sha256, id);
CREATE INDEX artifacts_by_job ON artifacts (job_id);

-- When each stored file was last written or vouched for, which keeps it from being collected.
CREATE TABLE blob_uses (
  sha256 text PRIMARY KEY,
  used_at timestamptz NOT NULL
);

CREATE TABLE job_inputs (
  job_id uuid NOT NULL REFERENCES jobs ON DELETE CASCADE,
  path text NOT NULL,
  source text NOT NULL,
  sha256 text NOT NULL,
  content json NOT NULL,
  produced_by uuid REFERENCES jobs ON DELETE SET NULL,
  PRIMARY KEY (job_id, path)
);
CREATE INDEX job_inputs_by_hash ON job_inputs (sha256);
CREATE INDEX job_inputs_by_producer ON job_inputs (produced_by);

CREATE TABLE receipts (
  project text NOT NULL,
  owner text NOT NULL,
  key text NOT NULL,
  request text NOT NULL,
  reply json NOT NULL,
  created_at timestamptz NOT NULL,
  PRIMARY KEY (project, owner, key)
);
CREATE INDEX receipts_by_age ON receipts (created_at);
`;

export class Foundation1798156800000 implements MigrationInterface {
  readonly name = 'Foundation1798156800000';

  async up(runner: QueryRunner): Promise<void> {
    await runner.query(SCHEMA);
  }

  async down(runner: QueryRunner): Promise<void> {
    const tables = [...SCHEMA.matchAll(/CREATE TABLE (\w+)/g)].map(([, name]) => name);
    await runner.query(`DROP TABLE ${tables.join(', ')}`);
    await runner.query('DROP FUNCTION copy_summary');
  }
}

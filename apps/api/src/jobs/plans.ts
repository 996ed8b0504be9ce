import { setImmediate as yieldToRequests } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import { type ChildState, chunk, groupBy, type Plan } from '@shiftwork/protocol';
import { LRUCache } from 'lru-cache';
import type { EntityManager } from 'typeorm';
import { JobInputRow, type JobRow } from '../database/entities';
import { ApiSettings } from '../platform/settings';
import { filenamesOf } from './factory';

const PLANS_KEPT = 1000;
/** After a restart a plan is shown all its children, which must not hold up heartbeats. */
const CHILDREN_PER_TURN = 1000;

// Passes are numbered, so that an api process can catch up on those that another has made.
const MARK_SEEN = `
  UPDATE jobs SET is_seen_by_parent = true,
    seen_in_pass = (SELECT coalesce(max(seen_in_pass), 0) + 1 FROM jobs WHERE parent_id = $1)
  WHERE parent_id = $1 AND NOT is_seen_by_parent`;

const SEEN_SINCE = `
  SELECT id, child_key AS key, note, status, summary, outputs, warnings, error,
    seen_in_pass AS pass, watched_metric IS NOT NULL AS "isWatched"
  FROM jobs WHERE parent_id = $1 AND seen_in_pass > $2 ORDER BY number`;

// A pipeline's metric is one of its steps', and a reused step's is its original's.
const WATCHED_POINTS = `
  WITH RECURSIVE watched AS (
    SELECT id AS child, id, reused_from, watched_metric FROM jobs WHERE id = ANY ($1)
    UNION ALL
    SELECT child, jobs.id, jobs.reused_from, jobs.watched_metric
    FROM jobs JOIN watched ON parent_id = watched.id WHERE jobs.watched_metric IS NOT NULL
  )
  SELECT child, step, value FROM watched
  JOIN metrics ON job_id = coalesce(reused_from, id) AND key = watched_metric
  JOIN attempts ON (attempts.job_id, attempts.number) = (metrics.job_id, attempt)
  WHERE sequence <= coalesce(superseded_after, sequence)
  ORDER BY attempt, sequence`;

type ChildRow = Omit<ChildState, 'curve'> & { pass: number; isWatched: boolean };
type PointRow = ChildState['curve'][number] & { child: string };

interface Kept {
  plan: Plan;
  lastPass: number;
}

interface Changes {
  kept?: Kept;
  children: (ChildState & { pass: number })[];
  filenames: Record<string, string>;
}

/** Keeps each controller's plan between passes, so that only changed children need be read. */
@Injectable()
export class Plans {
  private readonly kept = new LRUCache<string, Kept & { since?: number }>({ max: PLANS_KEPT });

  constructor(private readonly settings: ApiSettings) {}

  async readChanges(transaction: EntityManager, job: JobRow): Promise<Changes> {
    // A retry removes children and an extension changes the spec. Both start the job anew.
    const found = this.kept.get(job.id);
    const kept = found?.since === job.runningSince?.getTime() ? found : undefined;
    await transaction.query(MARK_SEEN, [job.id]);
    const rows = await transaction.query<ChildRow[]>(SEEN_SINCE, [job.id, kept?.lastPass ?? 0]);
    const curves = await readCurves(transaction, rows);
    const inputs = kept ? [] : await transaction.findBy(JobInputRow, { jobId: job.id });
    const children = rows.map((row) => ({ ...row, curve: curves.get(row.id) ?? [] }));
    return { kept, children, filenames: filenamesOf(inputs) };
  }

  async update(job: JobRow, { kept, children, filenames }: Changes): Promise<Plan> {
    const plan = kept?.plan ?? this.begin(job, filenames);
    for (const batch of chunk(children, CHILDREN_PER_TURN)) {
      batch.forEach((child) => plan.observe(child));
      await yieldToRequests();
    }
    const lastPass = children.reduce((last, { pass }) => Math.max(last, pass), kept?.lastPass ?? 0);
    this.kept.set(job.id, { plan, lastPass, since: job.runningSince?.getTime() });
    return plan;
  }

  forget(id: string): void {
    this.kept.delete(id);
  }

  private begin(job: JobRow, filenames: Record<string, string>): Plan {
    const { catalog } = this.settings;
    const { controller } = catalog.require(job.kind);
    if (!controller) {
      throw new Error(`The kind "${job.kind}" has no controller.`);
    }
    return controller.plan(job.spec, {
      catalog,
      filenames,
      watched: job.watchedMetric ?? undefined,
    });
  }
}

async function readCurves(transaction: EntityManager, children: ChildRow[]) {
  const ids = children.filter(({ isWatched }) => isWatched).map(({ id }) => id);
  const points = ids.length > 0 ? await transaction.query<PointRow[]>(WATCHED_POINTS, [ids]) : [];
  return groupBy(points, ({ child }) => child);
}

import { randomUUID } from 'node:crypto';
import { InputError, type ManifestFile, type Tracked } from '@shiftwork/protocol';
import type { Curves } from '../command/curves';
import type { Work } from '../leases/work';
import { Artifacts } from './artifacts';
import { MlflowError } from './errors';
import { RecentPoints } from './recent-points';
import type { Metric, Pair, RunCreation } from './requests';

const PARENT_TAG = 'mlflow.parentRunId';
const MOST_RUNS = 10_000;
const MOST_TRACKED_CHARACTERS = 2_000_000;

export interface Run {
  id: string;
  name: string;
  /** What goes before its keys and paths on the job. Only a nested run has one. */
  prefix: string;
  status: string;
  startTime: number;
  endTime?: number;
  params: Map<string, string>;
  tags: Map<string, string>;
}

export interface TrackerState extends Tracked {
  artifacts: ManifestFile[];
}

/** The MLflow runs of one attempt. Whatever any of them logs goes to the job. */
export class Tracker {
  readonly artifacts: Artifacts;
  /** The job's own, which the script's first `start_run` takes up. */
  readonly mainRun: Run;

  private readonly runs = new Map<string, Run>();
  private readonly tracked: Record<keyof Tracked, Map<string, string>>;
  private trackedCharacters = 0;
  private isReportDue = false;
  private readonly recentPoints = new RecentPoints();

  constructor(
    private readonly work: Work,
    readonly curves: Curves,
    restored: TrackerState = { params: {}, tags: {}, artifacts: [] },
  ) {
    const { job, spec } = work.assignment;
    const { params, tags, artifacts } = restored;
    this.artifacts = new Artifacts(work, artifacts);
    this.tracked = { params: new Map(Object.entries(params)), tags: new Map(Object.entries(tags)) };
    this.mainRun = this.addRun(job.replaceAll('-', ''), spec.name ?? job, '', Date.now());
  }

  state(): TrackerState {
    return { ...this.toTracked(), artifacts: this.artifacts.list() };
  }

  requireRun(id: unknown): Run {
    const run = this.runs.get(String(id));
    if (!run) {
      const scope = 'A script sees only the runs of its own attempt.';
      throw new MlflowError('RESOURCE_DOES_NOT_EXIST', `There is no run ${String(id)}. ${scope}`);
    }
    return run;
  }

  createRun({ run_name: given, start_time: startTime = Date.now(), tags }: RunCreation): Run {
    if (this.runs.size >= MOST_RUNS) {
      throw new InputError(
        `A job may open at most ${MOST_RUNS} runs. Make them trials of a sweep.`,
      );
    }
    const name = given || `run-${this.runs.size}`;
    const parent = tags.find(({ key }) => key === PARENT_TAG);
    const folder = name.slice(0, 64).replace(/[/\\:]|^\./g, '_');
    const prefix = parent ? `${this.requireRun(parent.value).prefix}${folder}/` : '';
    const run = this.addRun(randomUUID().replaceAll('-', ''), name, prefix, startTime);
    this.setTags(run, tags);
    return run;
  }

  logMetrics({ id, prefix }: Run, metrics: Metric[]): void {
    for (const { key, value, step, timestamp } of metrics) {
      if (this.recentPoints.admit({ run: id, key, value, step, timestamp })) {
        this.curves.record(prefix + key, step, value);
      }
    }
  }

  logParams(run: Run, params: Pair[]): void {
    for (const { key, value } of params) {
      const earlier = run.params.get(key) ?? value;
      if (earlier !== value) {
        throw new InputError(
          `The param "${key}" is "${earlier}" already, and cannot become "${value}".`,
        );
      }
      this.track('params', run, { key, value });
    }
  }

  setTags(run: Run, tags: Pair[]): void {
    tags.forEach((tag) => this.track('tags', run, tag));
  }

  deleteTag(run: Run, key: string): void {
    if (!run.tags.delete(key)) {
      throw new MlflowError('RESOURCE_DOES_NOT_EXIST', `The run has no tag "${key}".`);
    }
    this.tracked.tags.delete(run.prefix + key);
    this.report();
  }

  private track(section: keyof Tracked, run: Run, { key, value }: Pair): void {
    const name = run.prefix + key;
    const earlier = this.tracked[section].get(name);
    const growth = value.length + (earlier === undefined ? name.length : -earlier.length);
    if (this.trackedCharacters + growth > MOST_TRACKED_CHARACTERS) {
      const limit = `A job's params and tags may take at most ${MOST_TRACKED_CHARACTERS} characters.`;
      throw new InputError(`${limit} Log the rest as an artifact.`);
    }
    this.trackedCharacters += growth;
    run[section].set(key, value);
    this.tracked[section].set(name, value);
    this.report();
  }

  /** Once for all the pairs of a request. */
  private report(): void {
    if (!this.isReportDue) {
      this.isReportDue = true;
      queueMicrotask(() => {
        this.isReportDue = false;
        this.work.reporter.update({ tracked: this.toTracked() });
      });
    }
  }

  private toTracked(): Tracked {
    const { params, tags } = this.tracked;
    return { params: Object.fromEntries(params), tags: Object.fromEntries(tags) };
  }

  private addRun(id: string, name: string, prefix: string, startTime: number): Run {
    const run: Run = {
      id,
      name,
      prefix,
      startTime,
      status: 'RUNNING',
      params: new Map(),
      tags: new Map(),
    };
    this.runs.set(id, run);
    return run;
  }
}

import {
  type Checkpoints,
  type Context,
  decode,
  encode,
  type Reporter,
  type Snapshot,
  takeSnapshot,
} from '@shiftwork/job-runtime';
import { prefixKeys } from '@shiftwork/util';

/** What a loop needs of a job. */
export type Stage = Context & Reporter;

interface Saved {
  finished: Record<string, unknown>;
  /** The checkpoint of the first stage that has not finished. */
  current?: unknown;
  /** Of the finished stages that can be extended: their budget, and their last checkpoint. */
  ends?: Record<string, { budget: number; state?: unknown }>;
}

/** Lets a job run several loops in turn, each of which checkpoints and reports as if alone. */
export class Stages<Job extends Stage = Stage> {
  private constructor(
    private readonly job: Job,
    private saved: Saved,
    readonly isResumed: boolean,
  ) {}

  static async resume<Job extends Stage>(job: Job): Promise<Stages<Job>> {
    const saved = await job.restore<Saved>();
    return new Stages(job, saved ?? { finished: {} }, saved !== undefined);
  }

  /** A stage that finished before a restart gives its result again, so that must be plain data. */
  async run<Result>(name: string, work: (stage: Job) => Promise<Result>): Promise<Result> {
    if (!Object.hasOwn(this.saved.finished, name)) {
      this.finish(name, await work(this.stageNamed(name)));
      await this.job.checkpoint(this.saved);
    }
    return this.saved.finished[name] as Result;
  }

  /** As `run`, for a loop that continues from its last checkpoint once `extend` raises its budget. */
  async runUpTo<Result>(name: string, budget: number, work: (stage: Job) => Promise<Result>) {
    const end = this.saved.ends?.[name];
    if (end?.budget !== budget) {
      let state = end?.state;
      // A checkpoint of version 1 has a finished stage's result alone. Extending repeats that stage.
      if (end || !Object.hasOwn(this.saved.finished, name)) {
        const stage = this.stageNamed(name, state);
        const checkpointNow = async (last: Snapshot<unknown>) => {
          // A copy on the host, which outlasts the loop's tensors.
          state = decode(encode(await takeSnapshot(last)));
          await stage.checkpoint(state);
        };
        this.finish(name, await work({ ...stage, checkpointNow }));
      }
      this.saved.ends = { ...this.saved.ends, [name]: { budget, state } };
      await this.job.checkpointNow(this.saved);
    }
    return this.saved.finished[name] as Result;
  }

  /** Plain data that later stages build on, and that a restart or `extend` must not change. */
  async remember<Result>(name: string, compute: () => Promise<Result>): Promise<Result> {
    return (this.saved.finished[name] ??= await compute()) as Result;
  }

  private stageNamed(name: string, start?: unknown): Job {
    const { current = start, ...others } = this.saved;
    const whole = (own: unknown) => ({ ...others, current: own });
    return reportingAs(name, checkpointedWithin(this.job, current, whole));
  }

  private finish(name: string, result: unknown): void {
    const { finished, ends } = this.saved;
    this.saved = { finished: { ...finished, [name]: result }, ...(ends && { ends }) };
  }
}

/** The job, for a loop whose checkpoint is a part of the job's. `whole` puts it in its place. */
export function checkpointedWithin<Job extends Stage, Own>(
  job: Job,
  saved: Own | undefined,
  whole: (own: Own) => unknown,
): Job {
  const placed = (own: Snapshot<Own>) => async () => whole(await takeSnapshot(own));
  return {
    ...job,
    restore: () => Promise.resolve(saved),
    checkpoint: (own: Snapshot<Own>) => job.checkpoint(placed(own)),
    checkpointNow: (own: Snapshot<Own>) => job.checkpointNow(placed(own)),
  };
}

/** The job, for a loop whose curves and progress carry a name. */
export function reportingAs<Job extends Stage>(name: string, job: Job): Job {
  const named: Partial<Reporter> = {
    report: (step, metrics) => job.report(step, prefixKeys(name, metrics)),
    progress: (done, total, unit) => job.progress(done, total, `${name} ${unit}`),
  };
  return { ...job, ...named };
}

const nothing = () => Promise.resolve(undefined);

/** For a pass beside the loop whose state is the job's checkpoint. A restart repeats it. */
export function withoutCheckpoints<Job extends Context>(job: Job): Job & Checkpoints {
  return { ...job, restore: nothing, checkpoint: nothing };
}

/** For a loop so short that a restart may as well repeat it, and whose curves nobody needs. */
export function unrecorded<Job extends Context>(job: Job): Job & Reporter {
  return { ...withoutCheckpoints(job), checkpointNow: nothing, report() {}, progress() {} };
}

import { type Reporter, type Snapshot, type Surroundings, takeSnapshot } from '@shiftwork/kit';
import { prefixKeys } from '@shiftwork/protocol';

export type Stage = Surroundings & Reporter;

interface Saved {
  finished: Record<string, unknown>;
  /** The checkpoint of the first stage that has not finished. */
  current?: unknown;
}

/** Lets a job run several loops in turn, each of which checkpoints and reports as if alone. */
export class Stages {
  private constructor(
    private readonly job: Stage,
    private saved: Saved,
  ) {}

  static async resume(job: Stage): Promise<Stages> {
    return new Stages(job, (await job.restore<Saved>()) ?? { finished: {} });
  }

  /** A stage that finished before a restart gives its result again, so that must be plain data. */
  async run<Result>(name: string, work: (stage: Stage) => Promise<Result>): Promise<Result> {
    if (!Object.hasOwn(this.saved.finished, name)) {
      const result = await work(this.stageNamed(name));
      this.saved = { finished: { ...this.saved.finished, [name]: result } };
      await this.job.checkpoint(this.saved);
    }
    return this.saved.finished[name] as Result;
  }

  private stageNamed(name: string): Stage {
    const { job } = this;
    const { finished, current } = this.saved;
    const checkpoint = <State>(state: Snapshot<State>) =>
      job.checkpoint(async () => ({ finished, current: await takeSnapshot(state) }));
    return {
      ...surroundingsOf(job),
      restore: <State>() => Promise.resolve(current as State | undefined),
      checkpoint,
      checkpointNow: checkpoint,
      report: (step, metrics) => job.report(step, prefixKeys(name, metrics)),
      progress: (done, total, unit) => job.progress(done, total, `${name} ${unit}`),
    };
  }
}

/** For a loop so short that a restart may as well repeat it, and whose curves nobody needs. */
export function unrecorded(job: Surroundings): Stage {
  const nothing = () => Promise.resolve(undefined);
  return {
    ...surroundingsOf(job),
    restore: nothing,
    checkpoint: nothing,
    checkpointNow: nothing,
    report: () => {},
    progress: () => {},
  };
}

function surroundingsOf(job: Surroundings): Surroundings {
  const { seed, device, files, log, warn } = job;
  return { seed, device, files, log, warn, random: (...keys) => job.random(...keys) };
}

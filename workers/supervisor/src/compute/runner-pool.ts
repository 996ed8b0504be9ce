import { RunnerProcess } from './runner-process';

/** Long enough for the job that took the last runner to get going first. */
const REFILL_MS = 100;

/** Keeps a runner started ahead of need, so that a job does not wait for one to load. */
export class RunnerPool {
  private spare?: RunnerProcess;
  private isClosed = false;

  constructor(
    private readonly runnerPath: string,
    private readonly runnerArguments: string[] = [],
  ) {}

  prepare(): void {
    if (!this.isClosed) {
      this.spare ??= this.startRunner();
    }
  }

  take(): RunnerProcess {
    const runner = this.spare?.isAlive ? this.spare : this.startRunner();
    this.spare = undefined;
    setTimeout(() => this.prepare(), REFILL_MS).unref();
    return runner;
  }

  async close(): Promise<void> {
    this.isClosed = true;
    await this.spare?.kill();
  }

  private startRunner(): RunnerProcess {
    return new RunnerProcess(this.runnerPath, this.runnerArguments);
  }
}

/** Roughly the time from ordering a task to hearing its reply, beside the task itself. */
const ROUND_TRIP_MS = 25;
const STOCK_MS = 150;
const LONG_TASK_MS = 1000;
const DEEPEST_STOCK = 16;
const MOST_HELPERS = 64;

/** How long one kind of task takes here, and what follows from that for lending it out. */
export class Pace {
  private meanMs?: number;
  private longestMs = 0;

  record(milliseconds: number): void {
    this.meanMs = (milliseconds + (this.meanMs ?? milliseconds)) / 2;
    this.longestMs = Math.max(this.longestMs, milliseconds);
  }

  /** A group that ends within a few round trips is done sooner here. */
  isWorthLending(tasks: number): boolean {
    return tasks > 1 && tasks * (this.meanMs ?? Infinity) >= 4 * ROUND_TRIP_MS;
  }

  helpersFor(unfinished: number): number {
    return Math.min(Math.max(unfinished - 1, 0), MOST_HELPERS);
  }

  /** How many tasks a helper should hold: enough not to idle, but no more than its fair share. */
  stockFor(unfinished: number, helpers: number): number {
    const meanMs = this.meanMs ?? Infinity;
    const deepest = meanMs > LONG_TASK_MS ? 1 : Math.ceil(STOCK_MS / meanMs) + 1;
    const share = Math.round((unfinished - ROUND_TRIP_MS / meanMs) / (helpers + 1));
    const least = meanMs > ROUND_TRIP_MS ? 1 : 0;
    return Math.min(deepest, DEEPEST_STOCK, Math.max(share, least));
  }

  /** How long to wait for a helper before doing its task here too. Long tasks are never doubled. */
  get patienceMs(): number | undefined {
    if (this.meanMs === undefined || this.longestMs > 2 * LONG_TASK_MS) {
      return undefined;
    }
    return 1.5 * this.meanMs + 4 * ROUND_TRIP_MS;
  }
}

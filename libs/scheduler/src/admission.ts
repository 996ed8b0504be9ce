import type { FairShare } from './fair-share';
import type { Ledger } from './ledger';
import type { Quotas } from './quotas';
import { NO_OPEN_WORKER, NO_WORKER, notServed, overQuota, tooLarge } from './reasons';
import { type Shape, Shapes, type Tactic } from './shapes';
import { type Plan, QUOTA, type WaitingJob } from './state';
import { tacticsFor } from './tactics';

export interface Books {
  /** Of the workers that take new work. */
  ledgers: Ledger[];
  hasWorkers: boolean;
  shares: FairShare;
  quotas: Quotas;
  plan: Plan;
}

/**
 * Admits the waiting jobs of one priority. A job that finds no room reserves a worker, and from
 * then on comes before the others: that is why a stream of small jobs cannot starve a large one.
 */
export class Admission {
  private readonly shapes: Shapes;
  private readonly tactics: Tactic[];

  constructor(private readonly books: Books) {
    this.shapes = new Shapes(books.ledgers);
    this.tactics = tacticsFor(books.plan);
  }

  admitAll(jobs: WaitingJob[]): void {
    const holders = jobs.filter(({ reservation }) => reservation !== null);
    const kept = holders.map((job) => this.renewReservation(job));
    holders.forEach((job, index) => this.admit(job, kept[index]));
    const others = jobs.filter(({ reservation }) => reservation === null);
    for (const job of this.books.shares.order(others)) {
      this.admit(job);
    }
  }

  private renewReservation(job: WaitingJob): Ledger | undefined {
    const ledger = this.books.ledgers.find(({ id }) => id === job.reservation);
    return ledger?.reserve(job.job, job.resources) ? ledger : undefined;
  }

  private admit(job: WaitingJob, reserved?: Ledger): void {
    const shape = this.shapes.of(job);
    reserved?.endReservation();
    if (this.refuseUnfit(job, shape) || this.refuseOverQuota(job)) {
      return;
    }
    if (shape.pursue(job, this.tactics, reserved)) {
      this.charge(job);
    } else {
      this.books.plan.waits.set(job.job, shape.waitOf(job));
    }
  }

  private refuseUnfit(job: WaitingJob, shape: Shape): boolean {
    const isUnfit = job.resources.memory > shape.mostMemory;
    if (isUnfit) {
      const reason = shape.isServed ? tooLarge(job.resources) : notServed(job);
      const nobody = this.books.hasWorkers ? NO_OPEN_WORKER : NO_WORKER;
      this.wait(job, this.books.ledgers.length === 0 ? nobody : reason);
    }
    return isUnfit;
  }

  private refuseOverQuota(job: WaitingJob): boolean {
    const overdraft = this.books.quotas.overdraftOf(job.project, job.resources);
    if (!overdraft) {
      return false;
    }
    // The first to wait is charged, so that smaller jobs cannot keep the quota full.
    const isNext = overdraft.isFirst && !overdraft.isForGood;
    if (isNext) {
      this.charge(job);
    }
    this.wait(job, overQuota(job.project, overdraft), isNext ? QUOTA : null);
    return true;
  }

  private charge(job: WaitingJob): void {
    this.books.shares.charge(job, job.resources);
    this.books.quotas.charge(job.project, job.resources);
  }

  private wait({ job }: WaitingJob, reason: string, reservation: string | null = null): void {
    this.books.plan.waits.set(job, { reason, reservation });
  }
}

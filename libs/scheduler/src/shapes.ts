import { at } from '@shiftwork/protocol';
import { serves } from './booking';
import type { Ledger } from './ledger';
import { busy } from './reasons';
import type { Wait, WaitingJob } from './state';

/** One way to get a job onto a worker. It says whether it did. */
export type Tactic = (job: WaitingJob, ledger: Ledger) => boolean;

/**
 * What a pass has learned about all jobs that ask for the same, memory aside. A pass only takes
 * room, so what failed for one of them will fail for any that needs as much memory.
 */
export class Shape {
  readonly isServed: boolean;
  readonly mostMemory: number;
  private readonly suitable: Ledger[];
  /** For each tactic and suitable worker, the least memory for which it has failed. */
  private readonly failures = new Map<Tactic, Float64Array>();
  private readonly waits = new Map<number, Wait>();
  private hopelessFrom = Infinity;

  constructor(job: WaitingJob, ledgers: Ledger[]) {
    const needs = { ...job.resources, memory: 0 };
    const serving = ledgers.filter(({ machine }) => serves(machine, job));
    this.isServed = serving.length > 0;
    this.suitable = serving.filter(({ empty }) => empty.holds(needs));
    this.mostMemory = this.suitable.reduce(
      (most, { machine }) => Math.max(most, machine.memory),
      -1,
    );
  }

  /** Tries each tactic on every worker before the next tactic on any. */
  pursue(job: WaitingJob, tactics: Tactic[], favourite?: Ledger): boolean {
    const { memory } = job.resources;
    if (memory >= this.hopelessFrom && !favourite) {
      return false;
    }
    const succeeds = (tactic: Tactic) =>
      (favourite && tactic(job, favourite)) || this.tryAll(job, tactic);
    if (tactics.some(succeeds)) {
      return true;
    }
    this.hopelessFrom = Math.min(this.hopelessFrom, memory);
    return false;
  }

  /** For a job that got nowhere. */
  waitOf({ resources }: WaitingJob): Wait {
    const wait = this.waits.get(resources.memory) ?? { reason: busy(resources), reservation: null };
    this.waits.set(resources.memory, wait);
    return wait;
  }

  private tryAll(job: WaitingJob, tactic: Tactic): boolean {
    const { memory } = job.resources;
    const failures =
      this.failures.get(tactic) ?? new Float64Array(this.suitable.length).fill(Infinity);
    this.failures.set(tactic, failures);
    // An indexed loop, since this one runs tens of millions of times in a large cluster's pass.
    for (let index = 0; index < failures.length; index += 1) {
      if (memory < (failures[index] ?? 0)) {
        if (tactic(job, at(this.suitable, index))) {
          return true;
        }
        failures[index] = memory;
      }
    }
    return false;
  }
}

export class Shapes {
  private readonly known = new Map<string, Shape>();

  constructor(private readonly ledgers: Ledger[]) {}

  of(job: WaitingJob): Shape {
    const { pool, gpus, threads } = job.resources;
    const key = `${job.kind} ${pool} ${gpus} ${threads} ${job.preemptible} ${job.mounts?.join()}`;
    let shape = this.known.get(key);
    if (!shape) {
      shape = new Shape(job, this.ledgers);
      this.known.set(key, shape);
    }
    return shape;
  }
}

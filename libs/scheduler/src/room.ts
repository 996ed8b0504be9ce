import type { Booking, Gpu, Machine, Resources } from '@shiftwork/protocol';

/** Shares such as ten times 0.1 must fit one device. */
export const ROUNDING = 1e-9;

/** What some bookings leave free of a machine. It may be less than nothing. */
export class Room {
  private threads: number;
  private memory: number;
  /** The share that is taken of each GPU, by its index. */
  private readonly shares: number[] = [];

  constructor(
    private readonly machine: Machine,
    taken: Booking[] = [],
  ) {
    this.threads = machine.threads;
    this.memory = machine.memory;
    taken.forEach((booking) => this.take(booking));
  }

  take(booking: Booking): void {
    this.change(booking, 1);
  }

  free(booking: Booking): void {
    this.change(booking, -1);
  }

  fit({ threads, memory, gpus: wanted }: Resources): Booking | undefined {
    const gpus = threads <= this.threads && memory <= this.memory && this.fitGpus(wanted);
    return gpus ? { threads, memory, gpus } : undefined;
  }

  /** A share goes to the fullest device that it fits, which keeps whole devices free. */
  private fitGpus(wanted: number): Booking['gpus'] | undefined {
    const share = Math.min(wanted, 1);
    const count = Math.ceil(wanted);
    const fitting = this.machine.gpus.filter((gpu) => this.takenOf(gpu) + share <= 1 + ROUNDING);
    if (fitting.length < count) {
      return undefined;
    }
    fitting.sort((first, second) => this.takenOf(second) - this.takenOf(first));
    return fitting.slice(0, count).map((gpu) => ({ ...gpu, share }));
  }

  private takenOf({ index }: Gpu): number {
    return this.shares[index] ?? 0;
  }

  private change({ threads, memory, gpus }: Booking, sign: 1 | -1): void {
    this.threads -= sign * threads;
    this.memory -= sign * memory;
    for (const gpu of gpus) {
      this.shares[gpu.index] = this.takenOf(gpu) + sign * gpu.share;
    }
  }
}

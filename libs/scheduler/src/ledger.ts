import type { Booking, Machine, Resources } from '@shiftwork/protocol';
import { book } from './booking';
import type { LeaseState, WorkerState } from './state';

/** One worker's bookings, as a pass of the scheduler changes them. */
export class Ledger {
  readonly id: string;
  readonly machine: Machine;
  private readonly leases: LeaseState[];
  /** Placed in this pass, or promised to a job that waits for leases to end. */
  private readonly added: Booking[] = [];

  constructor({ id, machine, leases }: WorkerState) {
    this.id = id;
    this.machine = machine;
    this.leases = leases.map((lease) => ({ ...lease }));
  }

  get loans(): LeaseState[] {
    return this.leases.filter(({ role, isStopping }) => role === 'loan' && !isStopping);
  }

  fitNow(needs: Resources): Booking | undefined {
    return this.fitBeside(this.leases, needs);
  }

  /** The booking that will fit once the stopping leases and these others have ended. */
  fitLater(needs: Resources, ending: LeaseState[] = []): Booking | undefined {
    const staying = this.leases.filter((lease) => !lease.isStopping && !ending.includes(lease));
    return this.fitBeside(staying, needs);
  }

  add(booking: Booking): void {
    this.added.push(booking);
  }

  private fitBeside(leases: LeaseState[], needs: Resources): Booking | undefined {
    const taken = [...leases.map(({ booking }) => booking), ...this.added];
    return book(this.machine, taken, needs);
  }
}

import type { Booking, Machine, Resources } from '@shiftwork/protocol';
import { Room } from './room';
import type { Demand } from './state';

export function serves(
  machine: Machine,
  { kind, resources, mounts = [] }: Omit<Demand, 'job'>,
): boolean {
  const isInPool = resources.pool === undefined || resources.pool === machine.pool;
  const hasMounts = mounts.every((name) => machine.mounts?.includes(name));
  return isInPool && hasMounts && machine.kinds.includes(kind);
}

/** Books what a job needs beside what is taken, or gives nothing if it does not fit. */
export function book(machine: Machine, taken: Booking[], needs: Resources): Booking | undefined {
  return new Room(machine, taken).fit(needs);
}

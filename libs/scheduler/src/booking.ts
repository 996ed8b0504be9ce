import { type Booking, type Machine, type Resources, sumOf } from '@shiftwork/protocol';
import type { Demand } from './state';

/** Shares such as ten times 0.1 must fit one device. */
const ROUNDING = 1e-9;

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
  const { threads, memory } = needs;
  const hasThreads = sumOf(taken.map((other) => other.threads)) + threads <= machine.threads;
  const hasMemory = sumOf(taken.map((other) => other.memory)) + memory <= machine.memory;
  const gpus = hasThreads && hasMemory ? bookGpus(machine, taken, needs.gpus) : undefined;
  return gpus && { threads, memory, gpus };
}

/** A share goes to the fullest device that it fits, which keeps whole devices free. */
function bookGpus(machine: Machine, taken: Booking[], wanted: number): Booking['gpus'] | undefined {
  const share = Math.min(wanted, 1);
  const count = Math.ceil(wanted);
  const shares = taken.flatMap(({ gpus }) => gpus);
  const usedOf = ({ index }: { index: number }) =>
    sumOf(shares.filter((other) => other.index === index).map((other) => other.share));
  const fitting = machine.gpus
    .filter((gpu) => usedOf(gpu) + share <= 1 + ROUNDING)
    .sort((first, second) => usedOf(second) - usedOf(first));
  if (fitting.length < count) {
    return undefined;
  }
  return fitting.slice(0, count).map((gpu) => ({ ...gpu, share }));
}

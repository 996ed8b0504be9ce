import { type Booking, type Machine, sumOf } from '@shiftwork/protocol';
import { book, serves } from './booking';
import type { Demand } from './state';

/** How many jobs of one shape these machines could run at once, with nothing else to do. */
export function capacityFor(machines: Machine[], demand: Omit<Demand, 'job'>): number {
  const fitting = (machine: Machine) => {
    const taken: Booking[] = [];
    let booking: Booking | undefined;
    while ((booking = book(machine, taken, demand.resources))) {
      taken.push(booking);
    }
    return taken.length;
  };
  return sumOf(machines.filter((machine) => serves(machine, demand)).map(fitting));
}

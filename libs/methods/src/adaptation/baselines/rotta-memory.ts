import { ofLargestClasses, type Remembered } from '../parts/memory';

export interface Aged extends Remembered {
  entropy: number;
  /** How many rows came before it. */
  born: number;
}

/** From a half for a new row down to 0. */
export function timelinessOf({ born }: Aged, now: number, capacity: number): number {
  return 1 / (1 + Math.exp((now - born) / capacity));
}

/** Keeps the classes even, and within them the rows that are new and sure. */
export function offer(memory: Aged[], offered: Aged, capacity: number, classCount: number): Aged[] {
  const own = memory.filter(({ label }) => label === offered.label);
  const hasRoomInClass = own.length < capacity / classCount;
  if (hasRoomInClass && memory.length < capacity) {
    return [...memory, offered];
  }
  const badnessOf = (item: Aged) =>
    item.entropy / Math.log(classCount) - timelinessOf(item, offered.born, capacity);
  const rivals = hasRoomInClass ? ofLargestClasses(memory) : own;
  const worst = rivals.reduce((most, item) => (badnessOf(item) > badnessOf(most) ? item : most));
  return badnessOf(worst) > badnessOf(offered)
    ? memory.with(memory.indexOf(worst), offered)
    : memory;
}

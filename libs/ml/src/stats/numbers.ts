import type { Random } from '@shiftwork/random';
import { at, groupBy, range } from '@shiftwork/util';

// Numbers and lists on the host.

/** This form does not overflow. */
export function softplus(value: number): number {
  return Math.max(value, 0) + Math.log1p(Math.exp(-Math.abs(value)));
}

/** The indices in the order of their values. Ties keep their own order. */
export function argsort(values: ArrayLike<number>, { descending = false } = {}): number[] {
  const sign = descending ? -1 : 1;
  return range(values.length).sort((one, other) => sign * (at(values, one) - at(values, other)));
}

/** The indices at which each value stands. */
export function indicesByValue<Item>(values: readonly Item[]): Map<Item, number[]> {
  return groupBy(values.keys(), (index) => at(values, index));
}

export function evenlySpaced<Item>(items: readonly Item[], most: number): Item[] {
  const count = Math.min(items.length, most);
  return range(count).map((index) => at(items, Math.floor((index * items.length) / count)));
}

/** Each number in [start, end) on its own, with one chance. Drawing the gaps spares a visit to each. */
export function poissonSample(random: Random, start: number, end: number, chance: number) {
  const logOfMiss = Math.log1p(-Math.min(chance, 1));
  const gap = () => Math.floor(Math.log1p(-random.uniform()) / logOfMiss);
  const drawn: number[] = [];
  for (let next = start + gap(); next < end; next += 1 + gap()) {
    drawn.push(next);
  }
  return drawn;
}

/** Enough to exhaust a double's digits. */
const HALVINGS = 60;

/** Where a rising function crosses zero, by bisection. If it does not, the nearer end. */
export async function findRoot(
  rising: (point: number) => number | Promise<number>,
  from: number,
  to: number,
): Promise<number> {
  let [low, high] = [from, to];
  for (let halving = 0; halving < HALVINGS; halving++) {
    const middle = (low + high) / 2;
    if ((await rising(middle)) > 0) {
      high = middle;
    } else {
      low = middle;
    }
  }
  return (low + high) / 2;
}

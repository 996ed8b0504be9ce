import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { Demand } from '../src/fan-out/demand';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

/** What the server hears, when each count lasts for longer than a peak is remembered. */
function toldOf(counts, held) {
  const told = [];
  const demand = new Demand(
    async (count) => void told.push(count),
    () => held,
  );
  for (const count of counts) {
    demand.set(count);
    vi.advanceTimersByTime(3000);
  }
  return told;
}

it.each([
  { counts: [2, 5, 9], held: 1, told: [2, 5, 9] },
  { counts: [9, 5, 1, 9, 5], held: 1, told: [9] },
  { counts: [9, 5, 2, 9], held: 3, told: [9, 2, 9] },
  { counts: [9, 5, 0], held: 0, told: [9, 0] },
])('tells $told of $counts while it holds $held', ({ counts, held, told }) => {
  expect(toldOf(counts, held)).toEqual(told);
});

import {
  add,
  cast,
  div,
  equal,
  greater,
  largest,
  less,
  mul,
  smallest,
  sub,
  sum,
  type Value,
  where,
} from '@shiftwork/engine';
import { at } from '@shiftwork/protocol';

const IN_ROWS = { axes: [1], keep: true };

/** Tells apart values that differ by 1e-12 of their row's range. */
const HALVINGS = 40;

/** Interpolates between the sorted values, as NumPy does. */
export function percentileOf(values: Float32Array | Float64Array, percentile: number): number {
  const sorted = values.toSorted();
  const position = ((sorted.length - 1) * percentile) / 100;
  const [below, above] = [at(sorted, Math.floor(position)), at(sorted, Math.ceil(position))];
  return below + (position % 1) * (above - below);
}

/** 1 at each row's `count` largest values, and 0 elsewhere. Ties share the places that are left. */
export function maskOfLargest(values: Value, count: number): Value {
  const cut = valueOfRank(values, count);
  const above = cast(greater(values, cut), values.dtype);
  const tied = cast(equal(values, cut), values.dtype);
  const share = div(sub(count, sum(above, IN_ROWS)), sum(tied, IN_ROWS));
  return add(above, mul(tied, share));
}

/** Bisects for it, since expressions cannot sort. At least `rank` values always reach `low`. */
function valueOfRank(values: Value, rank: number): Value {
  const peak = largest(values, IN_ROWS);
  let [low, high] = [smallest(values, IN_ROWS), peak];
  for (let halving = 0; halving < HALVINGS; halving++) {
    const middle = div(add(low, high), 2);
    const countBelow = sum(cast(less(values, middle), values.dtype), IN_ROWS);
    const isTooHigh = greater(countBelow, values.dimension(1) - rank);
    [low, high] = [where(isTooHigh, low, middle), where(isTooHigh, middle, high)];
  }
  return smallest(where(less(values, low), peak, values), IN_ROWS);
}

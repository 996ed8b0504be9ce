import * as ops from '@shiftwork/engine';
import { add, div, mul, sub, type Value } from '@shiftwork/engine';
import { range } from '@shiftwork/util';

// Expressions on a batch, whose first axis is its rows.

export const OVER_ROWS = { axes: [0] };
export const WITHIN_ROWS = { axes: [1], keep: true };

/** The square of the `eps` in PyTorch's `normalize`. It keeps the gradient at zero finite too. */
const SMALLEST_SQUARE = 1e-24;
const SMALLEST_FLOAT = 1e-37;

/** 1 where a condition holds, and 0 elsewhere. */
export function indicator(condition: Value): Value {
  return ops.cast(condition, 'float32');
}

export function asColumn(vector: Value): Value {
  return ops.reshape(vector, [-1, 1]);
}

export function flattenRows(rows: Value): Value {
  return ops.reshape(rows, [rows.dimension(0), -1]);
}

/** One number for each row, in a shape that broadcasts over `rows`. */
export function perRow(numbers: Value, rows: Value): Value {
  return ops.reshape(numbers, [-1, ...rows.shape.slice(1).fill(1)]);
}

/** The rows of `first` whose flag is positive, and the others of `second`. */
export function chooseRows(flags: Value, first: Value, second: Value): Value {
  return ops.where(ops.greater(perRow(flags, first), 0), first, second);
}

export function oneHot(labels: Value, classCount: number): Value {
  return indicator(ops.equal(asColumn(labels), ops.integers(range(classCount))));
}

export function identity(size: number): Value {
  return oneHot(ops.integers(range(size)), size);
}

/** One-hot rows, for the class with the highest score. */
export function hardTargets(scores: Value): Value {
  return oneHot(ops.argMax(scores), scores.dimension(1));
}

/** The L2 norm over some axes: by default the last, which is then dropped. */
export function norm(
  values: Value,
  over: { axes: number[]; keep?: boolean } = { axes: [-1] },
): Value {
  return ops.sqrt(ops.maximum(ops.sum(ops.square(values), over), SMALLEST_SQUARE));
}

/** Vectors of length 1 along an axis. One of zeros stays so. */
export function normalize(vectors: Value, axis = -1): Value {
  return div(vectors, norm(vectors, { axes: [axis], keep: true }));
}

function wholeRows({ rank }: Value) {
  return { axes: range(rank).slice(1), keep: true };
}

/** Each row's L2 norm, in a shape that broadcasts over the rows. */
export function rowNorms(rows: Value): Value {
  return norm(rows, wholeRows(rows));
}

/** Each row's largest magnitude, in a shape that broadcasts over the rows. */
export function peakOfRows(rows: Value): Value {
  return ops.largest(ops.abs(rows), wholeRows(rows));
}

/** Whole rows of length 1, for gradients. Scaling comes first, as a tiny one's squares underflow. */
export function directionOfRows(rows: Value): Value {
  const scaled = div(rows, ops.maximum(peakOfRows(rows), SMALLEST_FLOAT));
  return div(scaled, rowNorms(scaled));
}

/** 1 at each row's `count` largest values, and 0 elsewhere. Ties share the places that are left. */
export function maskOfLargest(values: Value, count: number): Value {
  const cut = ops.smallest(ops.topK(values, count).values, WITHIN_ROWS);
  const above = ops.cast(ops.greater(values, cut), values.dtype);
  const tied = ops.cast(ops.equal(values, cut), values.dtype);
  const share = div(sub(count, ops.sum(above, WITHIN_ROWS)), ops.sum(tied, WITHIN_ROWS));
  return add(above, mul(tied, share));
}

/** So many keys for noise, from one. */
export function keysOf(key: Value, count: number): Value {
  return ops.forkKeys(key, ops.constant(ops.tensor(range(count), [count], 'int32')));
}

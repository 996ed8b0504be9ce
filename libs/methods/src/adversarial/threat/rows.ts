import {
  div,
  floatsOf,
  greater,
  largest,
  abs,
  maximum,
  reshape,
  type Shape,
  sqrt,
  square,
  sum,
  type Tensor,
  tensor,
  type Value,
  where,
} from '@shiftwork/engine';
import { productOf, range } from '@shiftwork/protocol';
import type { Random } from '@shiftwork/random';

// An attack treats each row of a batch on its own.

const SMALLEST_FLOAT = 1e-37;

function withinRows({ rank }: Value) {
  return { axes: range(rank).slice(1), keep: true };
}

/** Each row's L2 norm, in a shape that broadcasts over the rows. */
export function lengthOfRows(rows: Value): Value {
  return sqrt(sum(square(rows), withinRows(rows)));
}

/** Each row's largest magnitude, in a shape that broadcasts over the rows. */
export function peakOfRows(rows: Value): Value {
  return largest(abs(rows), withinRows(rows));
}

/** Rows of length 1, or of zeros. Scaling comes first, as a tiny gradient's squares underflow. */
export function directionOfRows(rows: Value): Value {
  const scaled = div(rows, maximum(peakOfRows(rows), SMALLEST_FLOAT));
  return div(scaled, maximum(lengthOfRows(scaled), SMALLEST_FLOAT));
}

/** One number for each row, in a shape that broadcasts over `rows`. */
export function perRow(numbers: Value, rows: Value): Value {
  return reshape(numbers, [-1, ...rows.shape.slice(1).fill(1)]);
}

/** The rows of `first` whose flag is positive, and the others of `second`. */
export function chooseRows(flags: Value, first: Value, second: Value): Value {
  return where(greater(perRow(flags, first), 0), first, second);
}

/** One row of a batch. It shares the batch's numbers. */
export function rowOf(batch: Tensor, index: number): Float32Array {
  const size = productOf(batch.shape.slice(1));
  return floatsOf(batch).subarray(index * size, (index + 1) * size);
}

export function stackRows(rows: readonly Float32Array[], shape: Shape): Tensor {
  const size = productOf(shape);
  const values = new Float32Array(rows.length * size);
  rows.forEach((row, index) => values.set(row, index * size));
  return tensor(values, [rows.length, ...shape]);
}

export function takeRows(batch: Tensor, indices: readonly number[]): Tensor {
  const rows = indices.map((index) => rowOf(batch, index));
  return stackRows(rows, batch.shape.slice(1));
}

/** A batch in which each row is drawn from its own stream, so that its neighbours do not matter. */
export function drawRows(
  randoms: readonly Random[],
  shape: Shape,
  draw: (random: Random, size: number) => Float32Array,
): Tensor {
  const rows = randoms.map((random) => draw(random, productOf(shape)));
  return stackRows(rows, shape);
}

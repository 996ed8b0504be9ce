import {
  add,
  div,
  matMul,
  maximum,
  mul,
  sqrt,
  square,
  sub,
  sum,
  transpose,
  type Value,
} from '@shiftwork/engine';

// Vectors lie along the last axis.

const SHORTEST = 1e-10;

export function lengthOf(vectors: Value): Value {
  return sqrt(sum(square(vectors), { axes: [-1] }));
}

/** A vector of zeros stays one. */
export function toUnitLength(vectors: Value): Value {
  const lengths = sqrt(sum(square(vectors), { axes: [-1], keep: true }));
  return div(vectors, maximum(lengths, SHORTEST));
}

/**
 * [rows, points], as one matrix product. That loses digits far from zero, so both are first moved
 * by `origin`, which is any vector near the points.
 */
export function squaredDistances(rows: Value, points: Value, origin: Value): Value {
  const [left, right] = [sub(rows, origin), sub(points, origin)];
  const squares = add(
    sum(square(left), { axes: [1], keep: true }),
    sum(square(right), { axes: [1] }),
  );
  return maximum(sub(squares, mul(2, matMul(left, transpose(right)))), 0);
}

import * as ops from '@shiftwork/engine';
import type { Tensor } from '@shiftwork/engine';
import type { Random } from '@shiftwork/random';
import { at, chunk, mapValues, productOf, range, sumOf } from '@shiftwork/util';

// Cutting and joining batches on the host.

export function countRows({ shape }: { shape: ops.Shape }): number {
  return at(shape, 0);
}

/** One row of a batch. It shares the batch's numbers. */
export function rowOf(batch: Tensor, index: number): Float32Array {
  const size = productOf(batch.shape.slice(1));
  return ops.floatsOf(batch).subarray(index * size, (index + 1) * size);
}

/** Copies, so that one kept row does not keep its whole batch alive. */
export function splitRows(batch: Tensor): Float32Array[] {
  return range(countRows(batch)).map((index) => rowOf(batch, index).slice());
}

/** A matrix as lists of numbers. */
export function listRows(matrix: Tensor): number[][] {
  return chunk(ops.numbersOf(matrix), at(matrix.shape, 1));
}

/** Classes or places, one for each row. */
export function indexTensor(indices: readonly number[]): Tensor {
  return ops.tensor(indices, [indices.length], 'int64');
}

/** A batch of `length` rows. Those that are missing are zeros. */
export function stackRows(
  rows: readonly ArrayLike<number>[],
  shape: ops.Shape = [at(rows, 0).length],
  length = rows.length,
): Tensor {
  const size = productOf(shape);
  const values = new Float32Array(length * size);
  rows.forEach((row, index) => values.set(row, index * size));
  return ops.tensor(values, [length, ...shape]);
}

export function takeRows(batch: Tensor, indices: readonly number[]): Tensor {
  const rows = indices.map((index) => rowOf(batch, index));
  return stackRows(rows, batch.shape.slice(1));
}

/** A batch in which each row is drawn from its own stream, so that its neighbours do not matter. */
export function drawRows(
  randoms: readonly Random[],
  shape: ops.Shape,
  draw: (random: Random, size: number) => Float32Array,
): Tensor {
  const rows = randoms.map((random) => draw(random, productOf(shape)));
  return stackRows(rows, shape);
}

/** Several batches as one. */
export function joinRows(parts: readonly Tensor[]): Tensor {
  const { dtype, shape } = at(parts, 0);
  const whole = ops.zeros({ dtype, shape: shape.with(0, sumOf(parts.map(countRows))) });
  let offset = 0;
  for (const { data } of parts) {
    (whole.data as Float32Array).set(data as Float32Array, offset);
    offset += data.length;
  }
  return whole;
}

/** The same for batches that are each several tensors, nested alike. */
export function joinBatches<Tensors>(parts: readonly Tensors[]): Tensors {
  const leaves = parts.map((part) => ops.leavesOf<Tensor>(part));
  let next = 0;
  return ops.mapLeaves(at(parts, 0), () => {
    const index = next++;
    return joinRows(leaves.map((own) => at(own, index)));
  }) as Tensors;
}

export interface Page {
  /** The number of its first row in the whole. */
  start: number;
  rows: Tensor;
}

/** Runs of rows that share the tensor's numbers. */
export function pagesOf(whole: Tensor, pageRows: number): Page[] {
  const shape = whole.shape.slice(1);
  const size = productOf(shape);
  return range(Math.ceil(countRows(whole) / pageRows)).map((index) => {
    const start = index * pageRows;
    const values = ops.floatsOf(whole).subarray(start * size, (start + pageRows) * size);
    return { start, rows: ops.tensor(values, [values.length / size, ...shape]) };
  });
}

/** Several tensors of the same rows, a batch of rows at a time. */
export function batchesOf(tensors: Record<string, Tensor>, size: number): Record<string, Tensor>[] {
  const paged = mapValues(tensors, (whole) => pagesOf(whole, size));
  return at(Object.values(paged), 0).map((_, index) =>
    mapValues(paged, (pages) => at(pages, index).rows),
  );
}

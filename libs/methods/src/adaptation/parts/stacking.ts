import { rowAt } from '@shiftwork/data';
import { floatsOf, type Shape, type Tensor, tensor } from '@shiftwork/engine';
import { at, productOf, range } from '@shiftwork/protocol';

/** Copies, so that one kept row does not keep its whole batch alive. */
export function splitRows(batch: Tensor): Float32Array[] {
  const values = floatsOf(batch);
  return range(at(batch.shape, 0)).map((row) => rowAt(values, row, batch.shape.slice(1)).slice());
}

/** A batch of `length` rows. Those that are missing are zeros. */
export function stackRows(rows: Float32Array[], shape: Shape, length = rows.length): Tensor {
  const values = new Float32Array(length * productOf(shape));
  rows.forEach((row, index) => rowAt(values, index, shape).set(row));
  return tensor(values, [length, ...shape]);
}

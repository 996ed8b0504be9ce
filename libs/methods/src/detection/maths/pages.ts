import { floatsOf, type Tensor, tensor } from '@shiftwork/engine';
import { at, mapValues, productOf, range } from '@shiftwork/protocol';

const BATCH_ROWS = 100;

export interface Page {
  /** The number of its first row in the whole. */
  start: number;
  rows: Tensor;
}

export function countRows({ shape }: Tensor): number {
  return at(shape, 0);
}

/** Runs of rows that share the tensor's numbers. */
export function pagesOf(whole: Tensor, pageRows: number): Page[] {
  const shape = whole.shape.slice(1);
  const size = productOf(shape);
  return range(Math.ceil(countRows(whole) / pageRows)).map((index) => {
    const start = index * pageRows;
    const values = floatsOf(whole).subarray(start * size, (start + pageRows) * size);
    return { start, rows: tensor(values, [values.length / size, ...shape]) };
  });
}

/** Several tensors of the same rows, a batch of rows at a time. */
export function batchesOf(tensors: Record<string, Tensor>): Record<string, Tensor>[] {
  const paged = mapValues(tensors, (whole) => pagesOf(whole, BATCH_ROWS));
  return at(Object.values(paged), 0).map((_, index) =>
    mapValues(paged, (pages) => at(pages, index).rows),
  );
}

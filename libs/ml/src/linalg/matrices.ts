import { numbersOf, type Tensor, tensor } from '@shiftwork/engine';
import { at, range } from '@shiftwork/util';
import { Matrix } from 'ml-matrix';

// Matrices on the host, in float64.

export interface Eigenpair {
  value: number;
  vector: Float64Array;
}

export function toMatrix(values: Tensor): Matrix {
  return Matrix.from1DArray(at(values.shape, 0), at(values.shape, 1), numbersOf(values));
}

export function fromMatrix(matrix: Matrix): Tensor {
  return tensor(matrix.to1DArray(), [matrix.rows, matrix.columns], 'float64');
}

export function doublesOf(source: Tensor): Float64Array {
  return source.data instanceof Float64Array ? source.data : Float64Array.from(numbersOf(source));
}

/** [vectors, width] */
export function stackVectors(vectors: readonly ArrayLike<number>[]): Tensor {
  const width = at(vectors, 0).length;
  const data = new Float64Array(vectors.length * width);
  vectors.forEach((vector, index) => data.set(vector, index * width));
  return { dtype: 'float64', shape: [vectors.length, width], data };
}

/** They share a float64 matrix's numbers. */
export function rowsOfMatrix(matrix: Tensor): Float64Array[] {
  const [cells, width] = [doublesOf(matrix), at(matrix.shape, 1)];
  return range(at(matrix.shape, 0)).map((row) => cells.subarray(row * width, (row + 1) * width));
}

export function dot(first: ArrayLike<number>, second: ArrayLike<number>): number {
  let total = 0;
  for (let index = 0; index < first.length; index++) {
    total += (first[index] ?? 0) * (second[index] ?? 0);
  }
  return total;
}

/** Changes the first entries of `total`, as many as `vector` has. */
export function addMultiple(total: Float64Array, factor: number, vector: Float64Array): void {
  for (let index = 0; index < vector.length; index++) {
    total[index] = (total[index] ?? 0) + factor * (vector[index] ?? 0);
  }
}

/** The inverse of a matrix's lower triangle, in an eighth of the steps of a general inverse. */
export function invertLower(matrix: Matrix): Tensor {
  const inverse: Float64Array[] = [];
  for (const index of range(matrix.rows)) {
    const row = new Float64Array(matrix.rows);
    row[index] = 1;
    for (const [earlier, known] of inverse.entries()) {
      addMultiple(row, -matrix.get(index, earlier), known.subarray(0, earlier + 1));
    }
    inverse.push(row.map((value) => value / matrix.get(index, index)));
  }
  return stackVectors(inverse);
}

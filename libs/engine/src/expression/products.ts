import type { SparseMatrix } from '../sparse-matrix';
import { formatShape } from '../tensor';
import { mul } from './elementwise';
import { reshape } from './layout';
import { sum } from './reductions';
import { broadcastShapes, ShapeError } from './shapes';
import { Value } from './value';

/** The matrix product, with NumPy's rules for vectors and batches. */
export function matMul(left: Value, right: Value): Value {
  if (left.rank === 1) {
    const product = matMul(reshape(left, [1, -1]), right);
    return reshape(product, product.shape.toSpliced(right.rank === 1 ? -1 : -2, 1));
  }
  if (right.rank === 1) {
    return reshape(matMul(left, reshape(right, [-1, 1])), left.shape.slice(0, -1));
  }
  if (left.dimension(-1) !== right.dimension(-2)) {
    const shapes = `${formatShape(left.shape)} by ${formatShape(right.shape)}`;
    throw new ShapeError(`cannot multiply ${shapes}`);
  }
  if (left.rank > 2 && right.rank === 2) {
    // As one product, so that the gradient of `right` needs no sum over the batch.
    const rows = matMul(reshape(left, [-1, left.dimension(-1)]), right);
    return reshape(rows, left.shape.with(-1, right.dimension(-1)));
  }
  const batch = broadcastShapes(left.shape.slice(0, -2), right.shape.slice(0, -2));
  const shape = [...batch, left.dimension(-2), right.dimension(-1)];
  return new Value('MatMul', [left, right], {}, shape);
}

/** A sparse matrix times a dense matrix or vector. It costs as much as the sparse one has entries. */
export function sparseProduct(matrix: SparseMatrix, dense: Value): Value {
  const [height, width] = matrix.shape;
  if (dense.dimension(0) !== width) {
    const shapes = `${formatShape(matrix.shape)} by ${formatShape(dense.shape)}`;
    throw new ShapeError(`cannot multiply ${shapes}`);
  }
  const columns = reshape(dense, [width, -1]);
  const product = new Value('SparseProduct', [columns], { matrix }, columns.shape.with(0, height));
  return reshape(product, dense.shape.with(0, height));
}

/** The sum of the products of all elements. */
export function dot(left: Value, right: Value): Value {
  return sum(mul(left, right));
}

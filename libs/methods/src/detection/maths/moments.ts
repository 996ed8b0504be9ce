import {
  add,
  cast,
  type Device,
  div,
  equal,
  integers,
  matMul,
  numbersOf,
  reshape,
  scalar,
  sub,
  sum,
  take,
  type Tensor,
  tensor,
  transpose,
  type Value,
} from '@shiftwork/engine';
import { at, range } from '@shiftwork/protocol';
import { EigenvalueDecomposition, Matrix } from 'ml-matrix';
import { countRows, pagesOf } from './pages';

// Sums over many rows, in float64, a page at a time.

const PAGE_ROWS = 4096;

/** Eigenvalues below this share of the largest are rounding errors, as those of dead units are. */
const NEGLIGIBLE = 1e-10;

/** The mean over all rows of a term, which `total` adds up for some rows and their groups. */
export async function meanOverRows(
  device: Device,
  features: Tensor,
  total: (rows: Value, groups: Value) => Value,
  groups: readonly number[] = range(countRows(features)).fill(0),
): Promise<Tensor> {
  const accumulate = device.compile<Record<'rows' | 'groups' | 'mean', Tensor>, Value>((page) => {
    const part = total(cast(page.rows, 'float64'), page.groups);
    return add(page.mean, div(part, countRows(features)));
  });
  let mean = scalar(0, 'float64');
  for (const { start, rows } of pagesOf(features, PAGE_ROWS)) {
    const own = groups.slice(start, start + PAGE_ROWS);
    mean = await accumulate({ rows, groups: tensor(own, [own.length], 'int64'), mean });
  }
  return mean;
}

export function meanRow(device: Device, features: Tensor): Promise<Tensor> {
  return meanOverRows(device, features, (rows) => sum(rows, { axes: [0] }));
}

/** [groups, width]. The groups count from 0, and none is empty. */
export function groupMeans(device: Device, features: Tensor, groups: readonly number[]) {
  const sizes: number[] = [];
  groups.forEach((group) => (sizes[group] = (sizes[group] ?? 0) + 1));
  const names = integers(range(sizes.length), [sizes.length, 1]);
  const shares = div(cast(integers(sizes, names.shape), 'float64'), groups.length);
  const total = (rows: Value, own: Value) =>
    div(matMul(cast(equal(names, reshape(own, [1, -1])), 'float64'), rows), shares);
  return meanOverRows(device, features, total, groups);
}

/** The mean outer product of the rows less their groups' centres. */
export function scatterAround(
  device: Device,
  features: Tensor,
  centres: Value,
  groups?: readonly number[],
): Promise<Tensor> {
  const total = (rows: Value, own: Value) => {
    const centred = sub(rows, take(centres, 0, own));
    return matMul(transpose(centred), centred);
  };
  return meanOverRows(device, features, total, groups);
}

export interface Spectrum {
  /** The largest comes first. */
  values: number[];
  /** The eigenvector of each value. */
  vectors: number[][];
  /** How many of the values are not negligible. */
  rank: number;
}

export function spectrumOf(symmetric: Tensor): Spectrum {
  const size = countRows(symmetric);
  const matrix = Matrix.from1DArray(size, size, numbersOf(symmetric));
  const eigen = new EigenvalueDecomposition(matrix, { assumeSymmetric: true });
  const values = eigen.realEigenvalues.toReversed();
  const vectors = eigen.eigenvectorMatrix.transpose().to2DArray().reverse();
  const rank = values.filter((value) => value > NEGLIGIBLE * at(values, 0)).length;
  return { values, vectors, rank };
}

/** [vectors, width] */
export function stackVectors(vectors: readonly number[][]): Tensor {
  return tensor(vectors.flat(), [vectors.length, at(vectors, 0).length], 'float64');
}

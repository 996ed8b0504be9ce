import * as ops from '@shiftwork/engine';
import { add, mul, sub, type Tensor, type Value } from '@shiftwork/engine';
import { at, chunk, range } from '@shiftwork/util';
import { EigenvalueDecomposition, Matrix } from 'ml-matrix';
import { iterate, jit, NO_REPLAY } from '../functional/jit';
import { identity } from '../functional/rows';
import { type Eigenpair, invertLower, rowsOfMatrix, stackVectors, toMatrix } from './matrices';
import { rankOneUpdate } from './rank-one';
import { type Tridiagonal, tridiagonalize } from './tridiagonal';

// LAPACK's way for large symmetric matrices: reduce to three diagonals, divide and conquer, and
// reflect back. Each is mostly matrix products, which the device does.

/** Up to this size, the QL method on the host is the faster. */
const LARGEST_DIRECT = 128;

/** Where halving ends. */
const LARGEST_PART = 64;

/** How many reflectors are applied as one. */
const PANEL_ROWS = 128;

/** Eigenvalues below this share of the largest are rounding errors, as those of dead units are. */
const NEGLIGIBLE = 1e-10;

/** A singular value below the root of this share of the largest is within float32's rounding. */
const NEGLIGIBLE_SQUARE = 1e-13;

interface Spectrum {
  /** The largest comes first. */
  values: number[];
  /** The eigenvector of each value. */
  vectors: Float64Array[];
  /** How many of the values are not negligible. */
  rank: number;
}

export async function spectrumOf(device: ops.Device, symmetric: Tensor): Promise<Spectrum> {
  const isSmall = at(symmetric.shape, 0) <= LARGEST_DIRECT;
  const found = isSmall ? directPairs(toMatrix(symmetric)) : await largePairs(device, symmetric);
  const pairs = found.sort((first, second) => first.value - second.value).reverse();
  const values = pairs.map(({ value }) => value);
  const rank = values.filter((value) => value > NEGLIGIBLE * at(values, 0)).length;
  return { values, vectors: pairs.map(({ vector }) => vector), rank };
}

/** The pseudo-inverse in float64, from the spectrum of the smaller Gram matrix. */
export async function pseudoInverse(device: ops.Device, matrix: Tensor): Promise<Tensor> {
  const isWide = at(matrix.shape, 0) <= at(matrix.shape, 1);
  const turned = (own: Value) => (isWide ? own : ops.transpose(own));
  const wide = (own: Value) => turned(ops.cast(own, 'float64'));
  const gram = await device.compute(matrix, (own) =>
    ops.matMul(wide(own), ops.transpose(wide(own))),
  );
  const { values, vectors } = await spectrumOf(device, gram);
  const inverses = values.map((value) =>
    value > NEGLIGIBLE_SQUARE * at(values, 0) ? 1 / value : 0,
  );
  const given = { matrix, u: stackVectors(vectors), inverses: stackVectors([inverses]) };
  // A^+ = A^T (A A^T)^+
  return device.compute(given, (own) => {
    const right = ops.transpose(ops.matMul(own.u, wide(own.matrix)));
    return turned(ops.matMul(mul(right, own.inverses), own.u));
  });
}

function directPairs(symmetric: Matrix): Eigenpair[] {
  const eigen = new EigenvalueDecomposition(symmetric, { assumeSymmetric: true });
  return eigen.realEigenvalues.map((value, index) => ({
    value,
    vector: Float64Array.from(eigen.eigenvectorMatrix.getColumn(index)),
  }));
}

async function largePairs(device: ops.Device, symmetric: Tensor): Promise<Eigenpair[]> {
  const { reflectors, ...reduced } = await tridiagonalize(device, symmetric);
  const pairs = await tridiagonalPairs(device, reduced);
  const vectors = await reflected(
    device,
    stackVectors(pairs.map(({ vector }) => vector)),
    reflectors,
  );
  return rowsOfMatrix(vectors).map((vector, index) => ({ ...at(pairs, index), vector }));
}

/** Cuppen's method: T is two halves that are solved apart, plus rho z z^T where they meet. */
async function tridiagonalPairs(
  device: ops.Device,
  { diagonal, beside }: Tridiagonal,
): Promise<Eigenpair[]> {
  const size = diagonal.length;
  if (size <= LARGEST_PART) {
    const dense = Matrix.diag([...diagonal]);
    for (const row of range(size - 1)) {
      dense.set(row, row + 1, at(beside, row)).set(row + 1, row, at(beside, row));
    }
    return directPairs(dense);
  }
  const half = Math.floor(size / 2);
  const joint = at(beside, half - 1);
  const rho = Math.abs(joint);
  const parted = diagonal.map((own, row) => (row === half - 1 || row === half ? own - rho : own));
  const polesOf = async (start: number, end: number) => {
    const part = { diagonal: parted.subarray(start, end), beside: beside.subarray(start, end) };
    return (await tridiagonalPairs(device, part)).map(({ value, vector: own }) => {
      const vector = new Float64Array(size);
      vector.set(own, start);
      return { value, vector, z: at(vector, half - 1) + Math.sign(joint) * at(vector, half) };
    });
  };
  return rankOneUpdate(device, [...(await polesOf(0, half)), ...(await polesOf(half, size))], rho);
}

/**
 * Each row times Q^T. Where V has some reflectors as rows, their product from the last to the first
 * is I - V^T L^-1 V, with L the lower triangle of V V^T, and 1/2 on its diagonal.
 */
function reflected(device: ops.Device, rows: Tensor, reflectors: Float64Array[]) {
  const triangleOf = jit(device, gramWithHalves, NO_REPLAY);
  const reflect = jit(device, reflectedByPanel, NO_REPLAY);
  const panels = chunk(reflectors, PANEL_ROWS).map(stackVectors).reverse();
  return device.scope(async () => {
    const result = await iterate<Tensor>(device, panels.length, rows, async (before, panel) => {
      const v = at(panels, panel);
      return reflect(before, v, invertLower(toMatrix(await device.read(triangleOf(v)))));
    }).finally(() => [triangleOf, reflect].forEach(({ release }) => release()));
    return device.read(result);
  });
}

function gramWithHalves(v: Value): Value {
  const eye = ops.cast(identity(v.dimension(0)), 'float64');
  return add(mul(ops.matMul(v, ops.transpose(v)), sub(1, eye)), mul(0.5, eye));
}

function reflectedByPanel(rows: Value, v: Value, inverse: Value): Value {
  return sub(rows, ops.matMul(ops.matMul(rows, ops.transpose(v)), ops.matMul(inverse, v)));
}

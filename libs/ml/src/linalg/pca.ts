import * as ops from '@shiftwork/engine';
import { add, mul, type Tensor, type Value } from '@shiftwork/engine';
import { type Random, standardNormals } from '@shiftwork/random';
import { CholeskyDecomposition, Matrix } from 'ml-matrix';
import { jit } from '../functional/jit';
import { fromMatrix, invertLower, stackVectors, toMatrix } from './matrices';
import { spectrumOf } from './spectrum';

/** Of the product's norm. It keeps a basis independent where the rows span fewer directions. */
const RIDGE = 1e-6;
/** For rows that are all equal. */
const LEAST_RIDGE = 1e-30;

interface SubspaceIteration {
  /** The covariance is `size` by `size`. */
  size: number;
  /** Its product with a float64 basis [size, width], in either precision. It runs in a scope. */
  times: (basis: ops.DeviceTensor) => ops.AnyTensor | Promise<ops.AnyTensor>;
  count: number;
  /** Further directions that are followed and then dropped, so that the last converges sooner. */
  spare: number;
  iterations: number;
  random: Random;
}

interface PrincipalComponents {
  /** [count, size], orthonormal and in float64. */
  directions: Tensor;
  /** Along each direction. The largest comes first. */
  variances: number[];
  /** How many of those are more than rounding errors. */
  rank: number;
}

/** A covariance's leading eigenvectors, by subspace iteration. It need never be stored. */
export function principalComponents(
  device: ops.Device,
  problem: SubspaceIteration,
): Promise<PrincipalComponents> {
  return device.scope(async () => {
    const { size, times, count, spare } = problem;
    const basis =
      count + spare >= size
        ? device.upload(fromMatrix(Matrix.eye(size)))
        : await leadingBasis(device, problem);
    // Rayleigh-Ritz: the eigenvectors within the subspace come from a small matrix.
    const within = await device.compute({ basis, image: await times(basis) }, (given) =>
      ops.matMul(ops.transpose(given.basis), ops.cast(given.image, 'float64')),
    );
    const { values, vectors, rank } = await spectrumOf(device, within);
    const kept = stackVectors(vectors.slice(0, count));
    const directions = await device.compute({ basis, kept }, (given) =>
      ops.matMul(given.kept, ops.transpose(given.basis)),
    );
    return { directions, variances: values.slice(0, count), rank: Math.min(rank, count) };
  });
}

async function leadingBasis(
  device: ops.Device,
  problem: SubspaceIteration,
): Promise<ops.DeviceTensor> {
  const { size, times, count, spare, iterations, random } = problem;
  const addRidge = jit(device, (basis: Value, image: Value) => {
    const exact = ops.cast(image, 'float64');
    const ridge = ops.maximum(mul(RIDGE, ops.sqrt(ops.sum(ops.square(exact)))), LEAST_RIDGE);
    return add(exact, mul(ridge, basis));
  });
  const gramOf = jit(device, (columns: Value) => {
    const gram = ops.matMul(ops.transpose(columns), columns);
    // Cholesky's method insists on symmetry to the last bit.
    return mul(0.5, add(gram, ops.transpose(gram)));
  });
  const multiply = jit(device, (columns: Value, factor: Value) =>
    ops.matMul(columns, ops.transpose(factor)),
  );

  /** Cholesky QR, for which only a small matrix leaves the device. */
  async function orthonormal(columns: ops.AnyTensor): Promise<ops.DeviceTensor> {
    const cholesky = new CholeskyDecomposition(toMatrix(await device.read(gramOf(columns))));
    return multiply(columns, invertLower(cholesky.lowerTriangularMatrix));
  }

  try {
    const width = count + spare;
    const start = ops.tensor(standardNormals(random, size * width), [size, width], 'float64');
    let basis = await orthonormal(start);
    for (let iteration = 0; iteration < iterations; iteration++) {
      const last = basis;
      basis = await device.scope(async () => orthonormal(addRidge(last, await times(last))));
      last.free();
    }
    // Cholesky QR squares the condition number, and a second pass wins those digits back.
    return await orthonormal(basis);
  } finally {
    [addRidge, gramOf, multiply].forEach((program) => program.release());
  }
}

import {
  add,
  constant,
  type Device,
  matMul,
  mul,
  numbersOf,
  type Tensor,
  tensor,
  transpose,
  type Value,
} from '@shiftwork/engine';
import { at, range, sumOf } from '@shiftwork/protocol';
import { type Random, standardNormals } from '@shiftwork/random';
import { CholeskyDecomposition, inverse, Matrix } from 'ml-matrix';
import { spectrumOf, stackVectors } from '../../detection/maths/moments';

const SPARE_DIRECTIONS = 32;
const ITERATIONS = 40;
/** Of the total variance. It keeps a basis independent where the rows span fewer directions. */
const RIDGE = 1e-6;

type Subspace = Record<'scatter' | 'basis', Tensor>;

export function diagonalOf({ data, shape }: Tensor): number[] {
  const size = at(shape, 0);
  return range(size).map((index) => Number(data[index * (size + 1)]));
}

/** Eigenvectors as columns, by subspace iteration, since solving for all of them takes far longer. */
export async function leadingDirections(
  device: Device,
  scatter: Tensor,
  count: number,
  random: Random,
): Promise<Tensor> {
  const basis = await leadingBasis(device, scatter, count + SPARE_DIRECTIONS, random);
  const restrict = device.compile<Subspace, Value>((given) =>
    matMul(transpose(given.basis), matMul(given.scatter, given.basis)),
  );
  const { vectors, rank } = spectrumOf(await restrict({ scatter, basis }));
  const kept = constant(stackVectors(vectors.slice(0, Math.min(count, rank))));
  return device.compile<Tensor, Value>((own) => matMul(own, transpose(kept)))(basis);
}

/** Orthonormal columns that span the leading eigenvectors. */
async function leadingBasis(device: Device, scatter: Tensor, width: number, random: Random) {
  const size = at(scatter.shape, 0);
  if (width >= size) {
    return tensor(Matrix.eye(size).to1DArray(), [size, size], 'float64');
  }
  const ridge = RIDGE * sumOf(diagonalOf(scatter));
  const stretch = device.compile<Subspace, Record<'image' | 'gram', Value>>((given) => {
    const image = add(matMul(given.scatter, given.basis), mul(ridge, given.basis));
    const gram = matMul(transpose(image), image);
    // Cholesky's method insists on symmetry to the last bit.
    return { image, gram: mul(0.5, add(gram, transpose(gram))) };
  });
  const straighten = device.compile<Record<'image' | 'factor', Tensor>, Value>((given) =>
    matMul(given.image, transpose(given.factor)),
  );
  let basis = tensor(standardNormals(random, size * width), [size, width], 'float64');
  for (let iteration = 0; iteration < ITERATIONS; iteration++) {
    const { image, gram } = await stretch({ scatter, basis });
    const cholesky = new CholeskyDecomposition(Matrix.from1DArray(width, width, numbersOf(gram)));
    const factor = inverse(cholesky.lowerTriangularMatrix).to1DArray();
    basis = await straighten({ image, factor: tensor(factor, gram.shape, 'float64') });
  }
  return basis;
}

import type { Dataset } from '@shiftwork/data';
import {
  add,
  type Device,
  filled,
  floatsOf,
  matMul,
  mul,
  numberOf,
  reshape,
  square,
  sub,
  sum,
  type Tensor,
  tensor,
  transpose,
  type Value,
} from '@shiftwork/engine';
import { batchRows, readInputs } from '@shiftwork/learning';
import { productOf, sumOf } from '@shiftwork/protocol';
import { type Random, standardNormals } from '@shiftwork/random';
import { EigenvalueDecomposition, Matrix, QrDecomposition } from 'ml-matrix';

const BATCH_SIZE = 256;
const ITERATIONS = 6;
const SPARE_DIRECTIONS = 10;

/** Keeps a Gaussian of few or equal rows from having no width. */
const LEAST_VARIANCE = 1e-3;

/** With `variances` along its directions, and `floor` along all others. */
export interface Gaussian {
  rows: number;
  mean: Float32Array;
  /** Orthonormal, one after another. */
  directions: Float32Array;
  variances: number[];
  floor: number;
}

type Sums = Record<'rows' | 'squares' | 'image', Tensor>;

/** Fits Gaussians to images in [-1, 1] by subspace iteration, so no covariance is ever stored. */
export class GaussianFitter {
  private readonly accumulate;

  constructor(device: Device) {
    this.accumulate = device.compile<
      { pixels: Tensor; mean: Tensor; basis: Tensor; sums: Sums },
      Record<keyof Sums, Value>
    >(({ pixels, mean, basis, sums }) => {
      const centered = sub(reshape(sub(mul(pixels, 2), 1), [-1, mean.size]), mean);
      return {
        rows: add(sums.rows, sum(centered, { axes: [0] })),
        squares: add(sums.squares, sum(square(centered))),
        image: add(sums.image, matMul(transpose(centered), matMul(centered, basis))),
      };
    });
  }

  async fit(data: Dataset, wantedRank: number, random: Random): Promise<Gaussian> {
    const size = productOf(data.shape);
    const rank = Math.min(wantedRank, size);
    const width = Math.min(rank + SPARE_DIRECTIONS, size);
    let basis = Matrix.from1DArray(size, width, standardNormals(random, size * width));
    const { mean } = await this.measure(data, filled([size], 0), basis);
    for (let iteration = 0; iteration < ITERATIONS; iteration++) {
      const { image } = await this.measure(data, mean, basis);
      // The ridge keeps the columns independent where the rows span fewer directions.
      basis = new QrDecomposition(image.add(basis.mul(LEAST_VARIANCE))).orthogonalMatrix;
    }
    const { image, trace } = await this.measure(data, mean, basis);
    const { directions, variances } = leadingDirections(basis, image, rank);
    const floor = Math.max((trace - sumOf(variances)) / Math.max(size - rank, 1), LEAST_VARIANCE);
    const bounded = variances.map((variance) => Math.max(variance, floor));
    return { rows: data.length, mean: floatsOf(mean), directions, variances: bounded, floor };
  }

  /** One pass: the mean of the rows less `mean`, and their covariance's trace and product with a basis. */
  private async measure(data: Dataset, mean: Tensor, columns: Matrix) {
    const basis = tensor(columns.to1DArray(), [columns.rows, columns.columns]);
    const zeros = { squares: filled([], 0), image: filled(basis.shape, 0) };
    let sums: Sums = { rows: filled(mean.shape, 0), ...zeros };
    for (const rows of batchRows(data, BATCH_SIZE)) {
      sums = await this.accumulate({ pixels: await readInputs(data, rows), mean, basis, sums });
    }
    const averaged = (total: Tensor) => floatsOf(total).map((value) => value / data.length);
    return {
      mean: tensor(averaged(sums.rows)),
      trace: numberOf(sums.squares) / data.length,
      image: Matrix.from1DArray(columns.rows, columns.columns, averaged(sums.image)),
    };
  }
}

/** The eigenvectors of the covariance within a basis. They come with the largest last. */
function leadingDirections(basis: Matrix, image: Matrix, rank: number) {
  const within = basis.transpose().mmul(image);
  const eigen = new EigenvalueDecomposition(within, { assumeSymmetric: true });
  const directions = basis.mmul(eigen.eigenvectorMatrix).transpose().to1DArray();
  return {
    directions: Float32Array.from(directions.slice(-rank * basis.rows)),
    variances: eigen.realEigenvalues.slice(-rank),
  };
}

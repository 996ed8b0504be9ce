import type { Dataset } from '@shiftwork/datasets';
import * as ops from '@shiftwork/engine';
import { add, div, mul, sub, type Tensor, type Value } from '@shiftwork/engine';
import type { Random } from '@shiftwork/random';
import { at, productOf, sumOf } from '@shiftwork/util';
import { batchRows } from '../batches/batches';
import { Loader } from '../batches/loader';
import { iterate, jit } from '../functional/jit';
import { flattenRows, OVER_ROWS } from '../functional/rows';
import { principalComponents } from '../linalg/pca';

/** Keeps a Gaussian of few or equal rows from having no width. */
export const LEAST_VARIANCE = 1e-3;

/** With `variances` along its directions, and `floor` along all others. */
export interface Gaussian {
  rows: number;
  mean: Float32Array;
  /** Orthonormal, one after another. */
  directions: Float32Array;
  variances: number[];
  floor: number;
}

/** Gives a function that fits a Gaussian to images in [-1, 1]. No covariance is ever stored. */
export function gaussianFitter(device: ops.Device, batchSize: number) {
  const loader = new Loader(device);

  /** Gives the mean, over a data set, of what `total` sums over a batch of centred rows. */
  function averaging(total: (centred: Value, ...more: Value[]) => Value) {
    type Given = { mean: Tensor; more: Tensor[]; count: Tensor };
    const addBatch = jit(device, (before: Value, pixels: Value, given: ops.Traced<Given>) => {
      const centred = sub(flattenRows(sub(mul(pixels, 2), 1)), given.mean);
      return add(before, div(total(centred, ...given.more), given.count));
    });
    return async (
      data: Dataset,
      shape: ops.Shape,
      mean: ops.AnyTensor,
      ...more: ops.AnyTensor[]
    ) => {
      const given = device.upload({ mean, more, count: ops.scalar(data.length) });
      const batches = batchRows(data, batchSize);
      return iterate<Tensor>(device, batches.length, ops.filled(shape, 0), async (before, batch) =>
        addBatch(before, await loader.inputs(data, at(batches, batch)), given),
      );
    };
  }
  const meanOf = averaging((rows) => ops.sum(rows, OVER_ROWS));
  const traceOf = averaging((rows) => ops.sum(ops.square(rows)));
  const covarianceTimes = averaging((rows, basis) =>
    ops.matMul(ops.transpose(rows), ops.matMul(rows, ops.cast(basis, 'float32'))),
  );

  return (data: Dataset, rank: number, random: Random, findComponents = principalComponents) =>
    device.scope(async (): Promise<Gaussian> => {
      const size = productOf(data.shape);
      const count = Math.min(rank, size);
      const mean = await meanOf(data, [size], ops.filled([size], 0));
      const trace = ops.numberOf(await device.read(await traceOf(data, [], mean)));
      const times = (basis: ops.AnyTensor) => covarianceTimes(data, basis.shape, mean, basis);
      const problem = { size, times, count, spare: 10, iterations: 6, random };
      const { directions, variances } = await findComponents(device, problem);
      const left = trace - sumOf(variances);
      const floor = Math.max(left / Math.max(size - count, 1), LEAST_VARIANCE);
      return {
        rows: data.length,
        mean: ops.floatsOf(await device.read(mean)),
        directions: ops.floatsOf(directions),
        variances: variances.map((variance) => Math.max(variance, floor)),
        floor,
      };
    });
}

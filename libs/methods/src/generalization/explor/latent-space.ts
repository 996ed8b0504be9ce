import * as ops from '@shiftwork/engine';
import { mul, sub, type Tensor, type Value } from '@shiftwork/engine';
import type { Context } from '@shiftwork/job-runtime';
import {
  asColumn,
  jit,
  meanRow,
  NO_REPLAY,
  principalComponents,
  scatterAround,
} from '@shiftwork/ml';
import { InputError, sumOf } from '@shiftwork/util';

const SUBSPACE_ITERATION = { spare: 32, iterations: 40 };
/** A std below this share of its column's mean is that mean's rounding error. */
const ROUNDING = 1e-12;
const FEW = 0.1;
const DOMINANT_SHARE = 0.9;

export interface LatentSpace {
  /** [features] */
  center: Tensor;
  /** [features, directions], with any scaling of the columns within. */
  directions: Tensor;
}

/** The encoder of Eq. 2. */
export function project({ center, directions }: ops.Traced<LatentSpace>, features: Value): Value {
  return ops.matMul(sub(features, center), directions);
}

/** The leading principal directions. Those along which no row varies are left out. */
export async function fitLatentSpace(
  job: Context,
  features: Tensor,
  options: { components: number; standardize?: boolean },
): Promise<LatentSpace> {
  const { device } = job;
  const center = await meanRow(device, features);
  const scatter = await scatterAround(device, features, ops.reshape(ops.constant(center), [1, -1]));
  const variances = variancesOf(scatter, ops.numbersOf(center));
  const { components, standardize = isRuledByFew(variances) } = options;
  const factors = variances.map((variance) => (standardize && variance > 0 ? variance ** -0.5 : 1));
  const scales = ops.constant(ops.tensor(factors, [factors.length, 1], 'float64'));

  const scaledProduct = (covariance: Value, basis: Value) =>
    mul(scales, ops.matMul(covariance, mul(scales, basis)));
  const times = jit(device, scaledProduct, NO_REPLAY);
  const leading = await device.scope(() => {
    const covariance = device.upload(scatter);
    return principalComponents(device, {
      ...SUBSPACE_ITERATION,
      size: factors.length,
      count: components,
      times: (basis) => times(covariance, basis),
      random: job.random('directions'),
    });
  });
  times.release();
  const directions = await device.compute(leading.directions, (all) => {
    const rows = ops.slice(all, 0, 0, leading.rank);
    // Rounding decides a direction's sign, so its largest entry is made positive, as in scikit-learn.
    const signs = ops.sign(ops.pick(rows, 1, asColumn(ops.argMax(ops.abs(rows)))));
    return ops.cast(mul(ops.transpose(mul(rows, signs)), scales), 'float32');
  });
  return { center: ops.tensor(ops.floatsOf(center)), directions };
}

function variancesOf({ data }: Tensor, means: number[]): number[] {
  if (!means.every(Number.isFinite)) {
    throw new InputError('inputs.data: its features hold NaN or infinity. Fill those in.');
  }
  const variances = means.map((mean, column) => {
    const variance = Number(data[column * (means.length + 1)]);
    return Math.sqrt(variance) > ROUNDING * Math.abs(mean) ? variance : 0;
  });
  if (sumOf(variances) === 0) {
    throw new InputError('inputs.data: its rows are all equal. Check which columns are features.');
  }
  return variances;
}

/** As in a table of mixed units, where the other columns would play no part in the directions. */
function isRuledByFew(variances: number[]): boolean {
  const varying = variances.filter((variance) => variance > 0).sort((one, other) => other - one);
  const widest = varying.slice(0, Math.ceil(FEW * varying.length));
  return varying.length > 1 && sumOf(widest) > DOMINANT_SHARE * sumOf(varying);
}

import {
  cast,
  constant,
  floatsOf,
  matMul,
  mul,
  numbersOf,
  reshape,
  sub,
  type Tensor,
  tensor,
  transpose,
  type Value,
} from '@shiftwork/engine';
import type { Surroundings } from '@shiftwork/kit';
import { at, InputError, sumOf } from '@shiftwork/protocol';
import { meanRow, scatterAround } from '../../detection/maths/moments';
import { diagonalOf, leadingDirections } from './leading-directions';

/** A deviation below this share of its column's mean is that mean's rounding error. */
const ROUNDING = 1e-12;
const DOMINANT_SHARE = 0.9;

export interface LatentSpace {
  /** [features] */
  center: Tensor;
  /** [features, directions], with any scaling of the columns within. */
  directions: Tensor;
}

export function project({ center, directions }: LatentSpace, features: Value): Value {
  return matMul(sub(features, constant(center)), constant(directions));
}

/** The leading principal directions. Those along which no row varies are left out. */
export async function fitLatentSpace(
  job: Surroundings,
  features: Tensor,
  { components, standardize }: { components: number; standardize: boolean },
): Promise<LatentSpace> {
  const { device } = job;
  const center = await meanRow(device, features);
  const scatter = await scatterAround(device, features, reshape(constant(center), [1, -1]));
  const variances = variancesOf(scatter, numbersOf(center));
  if (!standardize && isRuledByOne(variances)) {
    job.warn('One column of inputs.data has nearly all the variance. Set params.standardize.');
  }
  const factors = variances.map((variance) => (standardize && variance > 0 ? variance ** -0.5 : 1));
  const scales = constant(tensor(factors, [factors.length, 1], 'float64'));
  const scale = device.compile<Tensor, Value>((own) => mul(mul(own, scales), transpose(scales)));
  const absorb = device.compile<Tensor, Value>((own) => cast(mul(own, scales), 'float32'));

  const random = job.random('directions');
  const leading = await leadingDirections(device, await scale(scatter), components, random);
  return { center: tensor(floatsOf(center)), directions: await absorb(leading) };
}

function variancesOf(scatter: Tensor, means: number[]): number[] {
  if (!means.every(Number.isFinite)) {
    throw new InputError('inputs.data: its features hold NaN or infinity. Fill those in.');
  }
  const variances = diagonalOf(scatter).map((variance, column) =>
    Math.sqrt(variance) > ROUNDING * Math.abs(at(means, column)) ? variance : 0,
  );
  if (sumOf(variances) === 0) {
    throw new InputError('inputs.data: its rows are all equal. Check which columns are features.');
  }
  return variances;
}

function isRuledByOne(variances: number[]): boolean {
  const total = sumOf(variances);
  return variances.length > 1 && variances.some((variance) => variance > DOMINANT_SHARE * total);
}

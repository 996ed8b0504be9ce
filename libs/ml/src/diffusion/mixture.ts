import * as ops from '@shiftwork/engine';
import { add, div, mul, sub, type Value } from '@shiftwork/engine';
import { at, range, sumOf } from '@shiftwork/util';
import { stackRows } from '../batches/rows';
import type { Gaussian } from './gaussian';
import type { NoiseSchedule } from './schedule';

/** The log of a share of nothing. It is finite, so that the file holds only numbers. */
const NEVER = -1e30;

/**
 * The exact predictor of noise for a mixture of Gaussians. A conditional one takes the number of a
 * Gaussian, or their count for any of them.
 */
export function buildMixture(
  gaussians: readonly Gaussian[],
  shape: ops.Shape,
  schedule: NoiseSchedule,
  isConditional: boolean,
): ops.Model {
  const ports: ops.Port[] = [
    { name: 'input', dtype: 'float32', shape: ['batch', ...shape] },
    { name: 'time', dtype: 'int64', shape: ['batch'] },
    { name: 'class', dtype: 'int64', shape: ['batch'] },
  ];
  const levels = range(schedule.timesteps).map((index) => schedule.levelAt(index + 1));
  const total = sumOf(gaussians.map(({ rows }) => rows));
  const priors = gaussians.map(({ rows }) => Math.log(rows / total));
  const only = (chosen: number) => priors.map((_, index) => (index === chosen ? 0 : NEVER));

  return ops.modelOf(ports.slice(0, isConditional ? 3 : 2), (inputs) => {
    const [noisy, time, label] = [at(inputs, 0), at(inputs, 1), inputs[2]];
    const atTime = (key: 'signal' | 'std') =>
      ops.take(table(levels.map((level) => [level[key]])), 0, time);
    const logPriors = label
      ? ops.take(table([...priors.map((_, index) => only(index)), priors]), 0, label)
      : table([priors]);
    const rows = ops.reshape(noisy, [noisy.dimension(0), -1]);
    const noise = expectedNoise(gaussians, rows, atTime('signal'), atTime('std'), logPriors);
    return ops.reshape(noise, noisy.shape);
  });
}

function table(rows: readonly ArrayLike<number>[]): Value {
  return ops.constant(stackRows(rows));
}

function stackedParts(gaussians: readonly Gaussian[]) {
  const size = at(gaussians, 0).mean.length;
  const projectMean = ({ mean, directions, variances }: Gaussian) =>
    variances.map((_, index) =>
      sumOf(mean.map((one, i) => one * at(directions, index * size + i))),
    );
  return {
    means: table(gaussians.map(({ mean }) => mean)),
    directions: ops.reshape(table(gaussians.map(({ directions }) => directions)), [-1, size]),
    projectedMeans: table(gaussians.map(projectMean)),
    variances: table(gaussians.map(({ variances }) => variances)),
    floors: table([gaussians.map(({ floor }) => floor)]),
  };
}

/** Only products of the rows with means and directions are formed, never a residual for each class. */
function expectedNoise(
  gaussians: readonly Gaussian[],
  noisy: Value,
  signal: Value,
  std: Value,
  logPriors: Value,
): Value {
  const { means, directions, projectedMeans, variances, floors } = stackedParts(gaussians);
  const deeper = (value: Value) => ops.reshape(value, [...value.shape, 1]);
  const overLast = (value: Value) => ops.sum(value, { axes: [-1] });

  // The variances of noisy rows: [rows, classes] off the directions, and [rows, classes, rank] on.
  const off = add(mul(ops.square(signal), floors), ops.square(std));
  const on = add(mul(deeper(ops.square(signal)), variances), deeper(ops.square(std)));
  const correction = sub(ops.reciprocal(on), deeper(ops.reciprocal(off)));

  // Each residual, noisy - signal * mean, by its coordinates on the directions and its length.
  const projected = ops.reshape(ops.matMul(noisy, ops.transpose(directions)), on.shape);
  const coordinates = sub(projected, mul(deeper(signal), projectedMeans));
  const crossed = mul(mul(signal, 2), ops.matMul(noisy, ops.transpose(means)));
  const lengths = add(
    deeper(overLast(ops.square(noisy))),
    mul(ops.square(signal), overLast(ops.square(means))),
  );

  const onDirections = overLast(mul(correction, ops.square(coordinates)));
  const distance = add(div(sub(lengths, crossed), off), onDirections);
  const offCount = noisy.dimension(1) - variances.dimension(1);
  const logVolume = add(overLast(ops.log(on)), mul(ops.log(off), offCount));
  const shares = ops.softmax(sub(logPriors, mul(add(distance, logVolume), 0.5)));

  const pulls = div(shares, off);
  const plain = sub(mul(deeper(overLast(pulls)), noisy), mul(signal, ops.matMul(pulls, means)));
  const corrections = mul(mul(deeper(shares), correction), coordinates);
  const corrected = ops.matMul(ops.reshape(corrections, [noisy.dimension(0), -1]), directions);
  return mul(std, add(plain, corrected));
}

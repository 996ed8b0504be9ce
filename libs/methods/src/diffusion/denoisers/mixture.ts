import {
  add,
  constant,
  div,
  log,
  matMul,
  type Model,
  modelOf,
  mul,
  type Port,
  reciprocal,
  reshape,
  type Shape,
  softmax,
  square,
  sub,
  sum,
  take,
  tensor,
  transpose,
  type Value,
} from '@shiftwork/engine';
import { at, range, sumOf } from '@shiftwork/protocol';
import type { NoiseSchedule } from '../process/schedule';
import type { Gaussian } from './gaussian';

/** The log of a share of nothing. It is finite, so that the file holds only numbers. */
const NEVER = -1e30;

/**
 * The exact predictor of noise for a mixture of Gaussians. A conditional one takes the number of a
 * Gaussian, or their count for any of them.
 */
export function buildMixture(
  gaussians: readonly Gaussian[],
  shape: Shape,
  schedule: NoiseSchedule,
  isConditional: boolean,
): Model {
  const ports: Port[] = [
    { name: 'input', dtype: 'float32', shape: ['batch', ...shape] },
    { name: 'time', dtype: 'int64', shape: ['batch'] },
    { name: 'class', dtype: 'int64', shape: ['batch'] },
  ];
  const levels = range(schedule.timesteps).map((index) => schedule.levelAt(index + 1));
  const total = sumOf(gaussians.map(({ rows }) => rows));
  const priors = gaussians.map(({ rows }) => Math.log(rows / total));
  const only = (chosen: number) => priors.map((_, index) => (index === chosen ? 0 : NEVER));

  return modelOf(ports.slice(0, isConditional ? 3 : 2), (inputs) => {
    const [noisy, time, label] = [at(inputs, 0), at(inputs, 1), inputs[2]];
    const atTime = (key: 'signal' | 'spread') =>
      take(table(levels.map((level) => [level[key]])), 0, time);
    const logPriors = label
      ? take(table([...priors.map((_, index) => only(index)), priors]), 0, label)
      : table([priors]);
    const rows = reshape(noisy, [noisy.dimension(0), -1]);
    const noise = expectedNoise(gaussians, rows, atTime('signal'), atTime('spread'), logPriors);
    return reshape(noise, noisy.shape);
  });
}

function table(rows: readonly ArrayLike<number>[]): Value {
  const width = at(rows, 0).length;
  const values = new Float32Array(rows.length * width);
  rows.forEach((row, index) => values.set(row, index * width));
  return constant(tensor(values, [rows.length, width]));
}

function stackedParts(gaussians: readonly Gaussian[]) {
  const size = at(gaussians, 0).mean.length;
  const projectMean = ({ mean, directions, variances }: Gaussian) =>
    variances.map((_, index) =>
      sumOf(mean.map((one, i) => one * at(directions, index * size + i))),
    );
  return {
    means: table(gaussians.map(({ mean }) => mean)),
    directions: reshape(table(gaussians.map(({ directions }) => directions)), [-1, size]),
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
  spread: Value,
  logPriors: Value,
): Value {
  const { means, directions, projectedMeans, variances, floors } = stackedParts(gaussians);
  const deeper = (value: Value) => reshape(value, [...value.shape, 1]);
  const overLast = (value: Value) => sum(value, { axes: [-1] });

  // The variances of noisy rows: [rows, classes] off the directions, and [rows, classes, rank] on.
  const off = add(mul(square(signal), floors), square(spread));
  const on = add(mul(deeper(square(signal)), variances), deeper(square(spread)));
  const correction = sub(reciprocal(on), deeper(reciprocal(off)));

  // Each residual, noisy - signal * mean, by its coordinates on the directions and its length.
  const projected = reshape(matMul(noisy, transpose(directions)), on.shape);
  const coordinates = sub(projected, mul(deeper(signal), projectedMeans));
  const crossed = mul(mul(signal, 2), matMul(noisy, transpose(means)));
  const lengths = add(
    deeper(overLast(square(noisy))),
    mul(square(signal), overLast(square(means))),
  );

  const onDirections = overLast(mul(correction, square(coordinates)));
  const distance = add(div(sub(lengths, crossed), off), onDirections);
  const offCount = noisy.dimension(1) - variances.dimension(1);
  const logVolume = add(overLast(log(on)), mul(log(off), offCount));
  const shares = softmax(sub(logPriors, mul(add(distance, logVolume), 0.5)));

  const pulls = div(shares, off);
  const plain = sub(mul(deeper(overLast(pulls)), noisy), mul(signal, matMul(pulls, means)));
  const corrections = mul(mul(deeper(shares), correction), coordinates);
  const corrected = matMul(reshape(corrections, [noisy.dimension(0), -1]), directions);
  return mul(spread, add(plain, corrected));
}

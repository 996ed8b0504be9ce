import {
  add,
  type Affine,
  type BatchNormLayer,
  type BatchNormMode,
  batchStatistics,
  blend,
  div,
  hasSpread,
  isStatistic,
  maximum,
  mean,
  mul,
  normalizeWith,
  reshape,
  sqrt,
  square,
  type Statistics,
  sub,
  sum,
  type Tensor,
  type Value,
  type Weights,
  type WeightValues,
} from '@shiftwork/engine';
import type { Classifier } from '@shiftwork/learning';
import type { AdapterContext } from '../adapter';
import { asColumn, OVER_ROWS } from './rows';

/** The statistics with which a batch-norm layer is to normalise. */
export type Estimator = (input: Value, layer: BatchNormLayer) => Statistics;

/** Given as weights, running statistics take the place of these. */
export function storedOf({ model }: Classifier): Weights {
  return model.weights(model.parameters.filter(isStatistic));
}

export const ofBatch: Estimator = (input, layer) =>
  hasSpread(input) ? batchStatistics(input) : layer.stored;

/** As if the rows that are 1 in `kept` were the whole batch, which keeps all shapes the same. */
export function ofKeptRows(kept: Value): Estimator {
  const shares = asColumn(div(kept, maximum(sum(kept), 1)));
  return (input) => {
    const rows = rowStatistics(input);
    const center = sum(mul(shares, rows.mean), OVER_ROWS);
    const spreads = add(rows.variance, square(sub(rows.mean, center)));
    return { mean: center, variance: sum(mul(shares, spreads), OVER_ROWS) };
  };
}

/** Moves the stored statistics towards an estimate. */
export function blended(estimate: Estimator, share: number): Estimator {
  return (input, layer) => {
    const current = estimate(input, layer);
    return {
      mean: blend(layer.stored.mean, current.mean, share),
      variance: blend(layer.stored.variance, current.variance, share),
    };
  };
}

/** `used` collects the statistics, under the names of the stored ones. */
export function normalizingWith(estimate: Estimator, used: WeightValues = {}): BatchNormMode {
  return (input, layer) => {
    const statistics = estimate(input, layer);
    record(used, statistics, layer);
    return normalizeWith(input, statistics, layer);
  };
}

export function record(used: WeightValues, statistics: Statistics, layer: BatchNormLayer): void {
  used[layer.storedNames.mean] = statistics.mean;
  used[layer.storedNames.variance] = statistics.variance;
}

/** Gives weights together with the statistics that some rows have under them. */
export function settling({ classifier, device }: AdapterContext, estimate: Estimator) {
  return device.compile<{ inputs: Tensor; weights: Weights }, WeightValues>(
    ({ inputs, weights }) => {
      const settled = { ...weights };
      classifier.logits(inputs, { weights, batchNorm: normalizingWith(estimate, settled) });
      return settled;
    },
  );
}

/** How many numbers one row has in each channel. */
export function positionsOf(input: Value): number {
  return input.size / (input.dimension(0) * input.dimension(1));
}

/** Each row's own mean and biased variance, as [rows, channels]. */
export function rowStatistics(input: Value): Statistics {
  const planes = reshape(input, [input.dimension(0), input.dimension(1), -1]);
  const centers = mean(planes, { axes: [2], keep: true });
  return {
    mean: reshape(centers, input.shape.slice(0, 2)),
    variance: mean(square(sub(planes, centers)), { axes: [2] }),
  };
}

/** Batch norm with statistics of [rows, channels]. */
export function normalizeRows(input: Value, statistics: Statistics, affine: Affine): Value {
  const factors = div(affine.scale, sqrt(add(statistics.variance, affine.epsilon)));
  const shifts = sub(affine.shift, mul(statistics.mean, factors));
  const shape = input.shape.map((size, axis) => (axis < 2 ? size : 1));
  return add(mul(input, reshape(factors, shape)), reshape(shifts, shape));
}

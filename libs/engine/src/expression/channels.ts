import { formatShape } from '../tensor';
import { add, div, mul, neg, reciprocal, sqrt, square, sub } from './elementwise';
import { expand, reshape } from './layout';
import { sameShape, ShapeError } from './shapes';
import { type Operand, toValue, Value } from './value';

// Operations on each channel, which is axis 1, of a batch.

export interface Statistics {
  mean: Value;
  variance: Value;
}

export interface Affine {
  scale: Value;
  shift: Value;
  epsilon: number;
}

/** How many numbers each channel holds. */
export function channelCount(input: Value): number {
  return input.size / input.dimension(1);
}

export function channelSum(input: Value): Value {
  return new Value('ChannelSum', [input], {}, [input.dimension(1)]);
}

export function channelMean(input: Value): Value {
  return mul(channelSum(input), 1 / channelCount(input));
}

/** `input * scale + shift`, with one scale and one shift for each channel. */
export function channelAffine(input: Value, scale: Operand, shift: Operand): Value {
  const channels = [input.dimension(1)];
  const vectors = [scale, shift].map((operand) => {
    const vector = toValue(operand);
    if (vector.rank > 0 && !sameShape(vector.shape, channels)) {
      throw new ShapeError(`${formatShape(vector.shape)} does not match ${channels[0]} channels`);
    }
    return expand(vector, channels);
  });
  return new Value('ChannelAffine', [input, ...vectors], {}, input.shape);
}

/** Shapes one number per channel so that it broadcasts against `like`. */
export function alongChannels(vector: Value, like: Value): Value {
  return reshape(vector, [-1, ...like.shape.slice(2).map(() => 1)]);
}

interface BatchStatistics extends Statistics {
  centered: Value;
}

/** Each channel's mean and biased variance. */
export function batchStatistics(input: Value): BatchStatistics {
  const mean = channelMean(input);
  const centered = channelAffine(input, 1, neg(mean));
  return { mean, centered, variance: channelMean(square(centered)) };
}

/** Turns the biased variance of `input`'s channels into the unbiased estimate. */
export function unbiased(variance: Value, input: Value): Value {
  const count = channelCount(input);
  return mul(variance, count / (count - 1));
}

/** Batch norm with any statistics. Gradients reach them too. */
export function normalizeWith(input: Value, statistics: Statistics, affine: Affine): Value {
  const factor = div(affine.scale, sqrt(add(statistics.variance, affine.epsilon)));
  return channelAffine(input, factor, sub(affine.shift, mul(statistics.mean, factor)));
}

/** Batch norm with the batch's own statistics, whose gradient has a short closed form. */
export function normalizeBatch(input: Value, affine: Affine): Statistics & { output: Value } {
  const { mean, variance, centered } = batchStatistics(input);
  const precision = reciprocal(sqrt(add(variance, affine.epsilon)));
  const inputs = [input, affine.scale, affine.shift, centered, precision];
  return { mean, variance, output: new Value('BatchNormalize', inputs, {}, input.shape) };
}

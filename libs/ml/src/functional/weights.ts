import * as ops from '@shiftwork/engine';
import { add, blend, mul, type Operand, type Value, type WeightValues } from '@shiftwork/engine';
import { entry, mapValues } from '@shiftwork/util';
import { keysOf } from './rows';

// Expressions on sets of named tensors. The result has the names of the first.

export function addWeights(first: WeightValues, second: WeightValues): WeightValues {
  return mapValues(first, (value, name) => add(value, entry(second, name)));
}

export function subtractWeights(first: WeightValues, second: WeightValues): WeightValues {
  return mapValues(first, (value, name) => ops.sub(value, entry(second, name)));
}

export function scaleWeights(weights: WeightValues, factor: Operand): WeightValues {
  return mapValues(weights, (value) => mul(value, factor));
}

/** Of all tensors together. */
export function squaredNormOf(weights: WeightValues): Value {
  return Object.values(weights)
    .map((each) => ops.dot(each, each))
    .reduce(add);
}

/** As PyTorch's `clip_grad_norm_`. */
export function clipNormOf(weights: WeightValues, largestNorm: number): WeightValues {
  const norm = add(ops.sqrt(squaredNormOf(weights)), 1e-6);
  return scaleWeights(weights, ops.minimum(ops.div(largestNorm, norm), 1));
}

/** Adds Gaussian noise to every number, from one key. */
export function withNoise(weights: WeightValues, key: Value, deviation: number): WeightValues {
  const names = Object.keys(weights);
  const keys = keysOf(key, names.length);
  return mapValues(weights, (value, name) => {
    const place = names.indexOf(name);
    const noise = ops.normalNoise(ops.slice(keys, 0, place, place + 1), value.shape);
    return add(value, mul(ops.reshape(noise, value.shape), deviation));
  });
}

/** `from` when `share` is 0, and `to` when it is 1. */
export function blendWeights(from: WeightValues, to: WeightValues, share: Operand): WeightValues {
  return mapValues(from, (value, name) => blend(value, entry(to, name), share));
}

/** On the host, and of the same shapes. */
export function zeroWeights(like: ops.Weights): ops.Weights {
  return mapValues(like, ({ shape }) => ops.filled(shape, 0));
}

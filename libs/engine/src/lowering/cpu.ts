import { mul, reshape, type Value } from '../expression';
import { native } from './native';

const LARGEST_FLOAT = 3.4e38;

/** Stand-ins for operators whose CPU kernels are slow. */
export function forCpu(value: Value): Value | undefined {
  if (value.is('Gate') && value.dtype === 'float32') {
    return mul(value.input(0), step(value.input(1)));
  }
  if (value.is('Transpose') && keepsOrder(value)) {
    return reshape(value.input(0), value.shape);
  }
  return undefined;
}

/** 1 above zero and 0 elsewhere, in one pass. Only subnormal numbers fall on its slope. */
function step(input: Value): Value {
  const slope = { alpha: { float: LARGEST_FLOAT }, beta: { float: 0 } };
  return native('HardSigmoid', [input], slope, input);
}

/** Moving axes of size 1 moves no number. */
function keepsOrder(value: Value<'Transpose'>): boolean {
  const long = value.attributes.order.filter((axis) => value.input(0).dimension(axis) > 1);
  return long.every((axis, index) => axis > (long[index - 1] ?? -1));
}

import { sameShape, type Value } from '../expression';
import { native } from './native';

/** Finds `standardized * scale + shift`. The runtime does in one pass what takes us seven. */
export function forLayerNorm(value: Value): Value | undefined {
  if (value.dtype !== 'float32' || !value.is('Add') || !value.input(0).is('Mul')) {
    return undefined;
  }
  const [scaled, shift] = [value.input(0), value.input(1)];
  const [standardized, scale] = [scaled.input(0), scaled.input(1)];
  if (!standardized.is('Standardize')) {
    return undefined;
  }
  const { axis, epsilon } = standardized.attributes;
  const fits = ({ shape }: Value) => sameShape(shape, standardized.shape.slice(axis));
  if (!fits(scale) || !fits(shift)) {
    return undefined;
  }
  const inputs = [standardized.input(0), scale, shift];
  return native('LayerNormalization', inputs, { axis, epsilon: { float: epsilon } }, value);
}

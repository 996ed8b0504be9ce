import { range } from '@shiftwork/protocol';
import { sameShape, type Value } from '../expression';
import { native } from './native';
import { uniformNumber } from './simplify';

interface Standardized {
  input: Value;
  /** The first of the last axes, over which it is standardized. */
  axis: number;
  epsilon: number;
}

/** Finds `standardized * scale + shift`. The runtime does in one pass what takes us seven. */
export function forLayerNorm(value: Value): Value | undefined {
  if (value.dtype !== 'float32' || !value.is('Add') || !value.input(0).is('Mul')) {
    return undefined;
  }
  const [scaled, shift] = [value.input(0), value.input(1)];
  const [standardized, scale] = [scaled.input(0), scaled.input(1)];
  const found = readStandardized(standardized);
  const fits = ({ shape }: Value) => sameShape(shape, standardized.shape.slice(found?.axis));
  if (!found || !fits(scale) || !fits(shift)) {
    return undefined;
  }
  const attributes = { axis: found.axis, epsilon: { float: found.epsilon } };
  return native('LayerNormalization', [found.input, scale, shift], attributes, value);
}

/** `centered / sqrt(mean(centered²) + epsilon)`, where `centered` is `input - mean(input)`. */
function readStandardized(value: Value): Standardized | undefined {
  if (!value.is('Div') || !value.input(0).is('Sub') || !value.input(1).is('Sqrt')) {
    return undefined;
  }
  const [centered, spread] = [value.input(0), value.input(1).input(0)];
  const input = centered.input(0);
  const mean = readMean(centered.input(1));
  if (mean?.of !== input || !spread.is('Add') || spread.input(1).rank > 0) {
    return undefined;
  }
  const variance = readMean(spread.input(0));
  const epsilon = uniformNumber(spread.input(1));
  const isVariance = variance?.axis === mean.axis && isSquareOf(variance.of, centered);
  return isVariance && epsilon !== undefined ? { input, axis: mean.axis, epsilon } : undefined;
}

/** A mean over all axes from one on. */
function readMean(value: Value): { of: Value; axis: number } | undefined {
  const [total, factor] = value.inputs;
  if (!value.is('Mul') || !total?.is('Sum') || factor?.rank !== 0) {
    return undefined;
  }
  const of = total.input(0);
  const axis = of.rank - total.attributes.axes.length;
  const isOverLastAxes = sameShape(total.attributes.axes, range(of.rank).slice(axis));
  const isMean = uniformNumber(factor) === Math.fround(total.size / of.size);
  return isOverLastAxes && isMean ? { of, axis } : undefined;
}

function isSquareOf(value: Value, root: Value): boolean {
  return value.is('Mul') && value.inputs.every((factor) => factor === root);
}

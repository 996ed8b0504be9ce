import { convInputGradient, convWeightGradient, mul, reshape, type Value } from '../expression';
import { numberOf } from '../tensor';
import { forms } from './forms';
import { joinParts } from './joined-parts';
import { gateWhilePooled } from './pool-gradient';

/** The number that fills a constant, if one does. */
export function uniformNumber(value: Value): number | undefined {
  if (value.is('Expand') || value.is('Reshape')) {
    return uniformNumber(value.input(0));
  }
  return value.is('Constant') && value.size === 1 ? numberOf(value.attributes.tensor) : undefined;
}

/** Scales each output channel of a convolution's weight. */
export function scaleFilters(weight: Value, scale: Value): Value {
  return uniformNumber(scale) === 1 ? weight : mul(weight, reshape(scale, [-1, 1, 1, 1]));
}

export function isScaling(value: Value): boolean {
  return value.is('ChannelAffine') && uniformNumber(value.input(2)) === 0;
}

/** Identities that save passes over the activations, on any device. */
export function simplify(value: Value): Value | undefined {
  if (value.is('Watch') || value.is('StopGradient')) {
    return value.input(0);
  }
  if (value.is('BatchNormalize')) {
    return forms.BatchNormalize(value);
  }
  if (value.is('Add')) {
    return joinParts(value);
  }
  if (value.is('Gate')) {
    return gateWhilePooled(value);
  }
  if (value.is('ConvInputGradient') && isScaling(value.input(0))) {
    const scaled = value.input(0);
    const weight = scaleFilters(value.input(1), scaled.input(1));
    return convInputGradient(scaled.input(0), weight, value.attributes, value.shape);
  }
  if (value.is('ConvWeightGradient') && isScaling(value.input(1))) {
    const scaled = value.input(1);
    const unscaled = convWeightGradient(value.input(0), scaled.input(0), value.attributes);
    return scaleFilters(unscaled, scaled.input(1));
  }
  return undefined;
}

import { formatShape, type Shape } from '../tensor';
import type { Convolution, Pair, Window } from './operations';
import { ShapeError } from './shapes';
import { Value } from './value';

export function perAxis(compute: (axis: 0 | 1) => number): Pair {
  return [compute(0), compute(1)];
}

/** The height and width of a batch of images, or of a convolution's weight. */
export function planeOf(shape: Shape): Pair {
  const [, , height, width] = shape;
  if (height === undefined || width === undefined || shape.length > 4) {
    throw new ShapeError(`needs [batch, channels, height, width], but got ${formatShape(shape)}`);
  }
  return [height, width];
}

/** How far a dilated kernel reaches. */
export function spanOf({ kernel, dilations }: Window): Pair {
  return perAxis((axis) => dilations[axis] * (kernel[axis] - 1) + 1);
}

export function paddedPlane(shape: Shape, { padsBefore, padsAfter }: Window): Pair {
  const plane = planeOf(shape);
  return perAxis((axis) => padsBefore[axis] + plane[axis] + padsAfter[axis]);
}

export function outputPlane(shape: Shape, window: Window): Pair {
  const padded = paddedPlane(shape, window);
  const span = spanOf(window);
  if (padded[0] < span[0] || padded[1] < span[1]) {
    throw new ShapeError(`a ${span.join('x')} window does not fit in ${padded.join('x')} pixels`);
  }
  return perAxis((axis) => Math.floor((padded[axis] - span[axis]) / window.strides[axis]) + 1);
}

export function conv(input: Value, weight: Value, convolution: Convolution): Value {
  const plane = outputPlane(input.shape, convolution);
  const channels = weight.dimension(1) * convolution.groups;
  if (input.dimension(1) !== channels) {
    throw new ShapeError(`needs ${channels} channels, but got ${input.dimension(1)}`);
  }
  const shape = [input.dimension(0), weight.dimension(0), ...plane];
  return new Value('Conv', [input, weight], convolution, shape);
}

/** The adjoint of `conv` in its input, also known as a transposed convolution. */
export function convInputGradient(
  output: Value,
  weight: Value,
  convolution: Convolution,
  inputShape: Shape,
): Value {
  return new Value('ConvInputGradient', [output, weight], convolution, inputShape);
}

/** The adjoint of `conv` in its weight. */
export function convWeightGradient(input: Value, output: Value, convolution: Convolution): Value {
  const { groups, kernel } = convolution;
  const shape = [output.dimension(1), input.dimension(1) / groups, ...kernel];
  return new Value('ConvWeightGradient', [input, output], convolution, shape);
}

function pooledShape({ shape }: Value, window: Window): Shape {
  return [...shape.slice(0, 2), ...outputPlane(shape, window)];
}

export function maxPool(input: Value, window: Window): Value {
  return new Value('MaxPool', [input], window, pooledShape(input, window));
}

/** Where in the flattened input each window's first maximum lies. */
export function maxPoolIndices(input: Value, window: Window): Value {
  return new Value('MaxPoolIndices', [input], window, pooledShape(input, window), 'int64');
}

export function sumPool(input: Value, window: Window): Value {
  return new Value('SumPool', [input], window, pooledShape(input, window));
}

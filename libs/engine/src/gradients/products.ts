import {
  conv,
  convInputGradient,
  convWeightGradient,
  full,
  matMul,
  maxPoolIndices,
  reshape,
  scatterAdd,
  sparseProduct,
  swapLastAxes,
  type Value,
  type Window,
} from '../expression';
import { noGradient, type Rules } from './rule';

/** Every channel as an image of its own. */
function asPlanes(images: Value): Value {
  return reshape(images, [-1, 1, ...images.shape.slice(2)]);
}

export function maxPoolGradient(gradient: Value, images: Value, window: Window): Value {
  const winners = reshape(maxPoolIndices(images, window), [-1]);
  const scattered = scatterAdd(reshape(gradient, [-1]), 0, winners, [images.size]);
  return reshape(scattered, images.shape);
}

type Names =
  | 'MatMul'
  | 'SparseProduct'
  | 'Conv'
  | 'ConvInputGradient'
  | 'ConvWeightGradient'
  | 'MaxPool'
  | 'MaxPoolIndices'
  | 'SumPool';

export const productRules: Rules<Names> = {
  MatMul: (gradient, product) => [
    matMul(gradient, swapLastAxes(product.input(1))),
    matMul(swapLastAxes(product.input(0)), gradient),
  ],
  SparseProduct: (gradient, { attributes }) => [
    sparseProduct(attributes.matrix.transposed, gradient),
  ],

  // The three are the partial derivatives of one trilinear form, so each rule uses the other two.
  Conv(gradient, result) {
    const [input, weight] = [result.input(0), result.input(1)];
    return [
      convInputGradient(gradient, weight, result.attributes, input.shape),
      convWeightGradient(input, gradient, result.attributes),
    ];
  },
  ConvInputGradient(gradient, result) {
    const [output, weight] = [result.input(0), result.input(1)];
    return [
      conv(gradient, weight, result.attributes),
      convWeightGradient(gradient, output, result.attributes),
    ];
  },
  ConvWeightGradient(gradient, result) {
    const [input, output] = [result.input(0), result.input(1)];
    return [
      convInputGradient(output, gradient, result.attributes, input.shape),
      conv(input, gradient, result.attributes),
    ];
  },

  MaxPool: (gradient, result) => [maxPoolGradient(gradient, result.input(0), result.attributes)],
  MaxPoolIndices: noGradient,
  SumPool(gradient, result) {
    const input = result.input(0);
    const ones = full([1, 1, ...result.attributes.kernel], 1);
    const convolution = { ...result.attributes, groups: 1 };
    const planes = convInputGradient(asPlanes(gradient), ones, convolution, asPlanes(input).shape);
    return [reshape(planes, input.shape)];
  },
};

import { productOf, range } from '@shiftwork/protocol';
import {
  constant,
  expand,
  mul,
  outputPlane,
  pad,
  type Pair,
  perAxis,
  planeOf,
  reshape,
  sameShape,
  sub,
  type Value,
  type Window,
} from '../../expression';
import { tensor } from '../../tensor';
import { isZero } from '../cpu';
import { windowAttributes } from '../native';
import { type BlockedLayout, blockedOperator, blocksBehind } from './layout';

export function poolBlocks(blocks: Value, window: Window): Value {
  const shape = [...blocks.shape.slice(0, 2), ...outputPlane(blocks.shape, window)];
  return blockedOperator('MaxPool', [blocks], windowAttributes(window), shape);
}

/**
 * The gradient of a MaxPool scatters at the indices of the maxima, and both are slow. Where the
 * windows tile the image, a mask of each window's first maximum does the same.
 */
export function maxPoolGradient(layout: BlockedLayout, value: Value): Value | undefined {
  const scatter = beneathReshape(value);
  if (!scatter.is('ScatterAdd') || scatter.rank !== 1) {
    return undefined;
  }
  const indices = beneathReshape(scatter.input(1));
  if (!indices.is('MaxPoolIndices') || !tiles(indices.attributes)) {
    return undefined;
  }
  const [images, window] = [indices.input(0), indices.attributes];
  const blocks = blocksBehind(images);
  if (!blocks || !sameShape(value.shape, images.shape)) {
    return undefined;
  }
  const leftOver = perAxis((axis) => planeOf(images.shape)[axis] % window.kernel[axis]);
  const tiled = extend(
    layout,
    blocks,
    perAxis((axis) => -leftOver[axis]),
  );
  const isLargest = isZero(sub(tiled, spread(poolBlocks(blocks, window), window)));
  const ranks = rankPixels(layout, isLargest, window);
  const isFirst = isZero(sub(ranks, spread(poolBlocks(ranks, window), window)));
  const flowing = layout.toBlocks(reshape(scatter.input(0), indices.shape));
  const gradient = extend(layout, mul(isFirst, spread(flowing, window)), leftOver);
  return layout.fromBlocks(gradient, images.dimension(1));
}

function beneathReshape(value: Value): Value {
  return value.is('Reshape') ? value.input(0) : value;
}

function tiles({ kernel, strides, dilations, padsBefore, padsAfter }: Window): boolean {
  const hasPadding = Math.max(...padsBefore, ...padsAfter) > 0;
  return sameShape(kernel, strides) && productOf(dilations) === 1 && !hasPadding;
}

/** Repeats each pixel over its window. */
function spread(blocks: Value, { kernel }: Window): Value {
  const plane = perAxis((axis) => planeOf(blocks.shape)[axis] * kernel[axis]);
  const shape = [...blocks.shape.slice(0, 2), ...plane];
  return blockedOperator('Upsample', [blocks], { scales: [1, 1, ...kernel] }, shape);
}

/** Adds rows and columns of zeros at the end, or cuts them. */
function extend({ size }: BlockedLayout, blocks: Value, amounts: Pair): Value {
  const pixels = reshape(blocks, [-1, ...planeOf(blocks.shape), size]);
  const extended = pad(pixels, [0, 0, 0, 0], [0, ...amounts, 0]);
  return reshape(extended, [...blocks.shape.slice(0, 2), ...extended.shape.slice(1, 3)]);
}

/** Gives each marked pixel a positive number, which is higher the earlier it comes in its window. */
function rankPixels({ size }: BlockedLayout, marks: Value, { kernel }: Window): Value {
  const [height, width] = planeOf(marks.shape);
  const rankAt = (row: number, column: number) =>
    productOf(kernel) - (row % kernel[0]) * kernel[1] - (column % kernel[1]);
  const ranks = range(height).flatMap((row) => range(width).map((column) => rankAt(row, column)));
  const plane = expand(constant(tensor(ranks, [ranks.length, 1])), [ranks.length, size]);
  return reshape(mul(reshape(marks, [-1, ...plane.shape]), plane), marks.shape);
}

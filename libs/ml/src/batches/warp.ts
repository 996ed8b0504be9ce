import * as ops from '@shiftwork/engine';
import { add, mul, sub, type Value } from '@shiftwork/engine';
import { range } from '@shiftwork/util';

/**
 * Along one axis, pixel i shows the place `start + i * step` of the original, kept within bounds.
 * The step lies between -1 and 1.
 */
export type AxisWarp = [start: number, step: number, lowest: number, highest: number];

/** So many new lines come from one small product. One for a whole image would be mostly zeros. */
const BLOCK = 8;

/**
 * Each image has a vertical and a horizontal `AxisWarp`. It is bilinear, and black beyond the image.
 * Whole shifts and flips move the numbers exactly.
 */
export function warpImages(images: Value, warps: Value): Value {
  const [count, height, width] = [images.dimension(0), images.dimension(2), images.dimension(3)];
  const byAxis = ops.transpose(warps, [1, 2, 0]);
  // Decoded files have their channels last, so for them this undoes a transposition.
  const rows = ops.reshape(ops.transpose(images, [0, 2, 3, 1]), [count, height, -1]);
  const moved = warpLines(rows, ops.item(byAxis, 0));
  const columns = ops.reshape(ops.swapLastAxes(moved), [count, width, -1]);
  const warped = warpLines(columns, ops.item(byAxis, 1));
  // Reshaped first, since a program copies a result that ends in a reshape.
  return ops.transpose(ops.reshape(warped, [count, width, -1, height]), [0, 2, 3, 1]);
}

/** Along the second of three axes. Each block gathers the few old lines that it blends. */
function warpLines(lines: Value, warp: Value): Value {
  const [count, length, size] = [lines.dimension(0), lines.dimension(1), lines.dimension(2)];
  const blocks = Math.ceil(length / BLOCK);
  const taps = Math.min(length, BLOCK + 1);
  const field = (index: number) => ops.reshape(ops.item(warp, index), [count, 1, 1, 1]);
  const pixels = ops.constant(ops.tensor(range(blocks * BLOCK), [blocks, BLOCK, 1]));
  const places = ops.clip(add(field(0), mul(field(1), pixels)), field(2), field(3));
  const first = ops.floor(ops.smallest(places, { axes: [2], keep: true }));
  const sources = add(ops.clip(first, 0, length - taps), ops.constant(ops.tensor(range(taps))));
  const weights = ops.relu(sub(1, ops.abs(sub(places, sources))));

  const starts = range(count).map((image) => image * length);
  const indices = add(
    ops.cast(ops.reshape(sources, [count, blocks, taps]), 'int32'),
    ops.constant(ops.tensor(starts, [count, 1, 1], 'int32')),
  );
  const blended = ops.matMul(weights, ops.take(ops.reshape(lines, [-1, size]), 0, indices));
  return ops.slice(ops.reshape(blended, [count, -1, size]), 1, 0, length);
}

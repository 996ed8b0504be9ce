import { type Shape, type Tensor, tensor } from '@shiftwork/engine';
import { productOf } from '@shiftwork/protocol';
import { type Random, type RandomKey, standardNormals } from '@shiftwork/random';
import type { Level } from './schedule';

/** Normal noise for a batch. Each row has its own stream, so no draw depends on the batching. */
export function drawNoise(rows: readonly Random[], shape: Shape, ...keys: RandomKey[]): Tensor {
  const size = productOf(shape);
  const values = new Float32Array(rows.length * size);
  rows.forEach((row, index) => values.set(standardNormals(row.fork(...keys), size), index * size));
  return tensor(values, [rows.length, ...shape]);
}

export type LevelTensors = Record<keyof Level, Tensor>;

/** One level for all rows or one for each, shaped to broadcast against rows of the given shape. */
export function levelTensors(levels: readonly Level[], shape: Shape): LevelTensors {
  const column = (key: keyof Level) =>
    tensor(
      levels.map((level) => level[key]),
      [levels.length, ...shape.map(() => 1)],
    );
  return { time: column('time'), signal: column('signal'), spread: column('spread') };
}

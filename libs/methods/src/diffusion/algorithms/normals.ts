import * as ops from '@shiftwork/engine';
import type { Value } from '@shiftwork/engine';
import { drawRows, jit, rowOf, stackRows } from '@shiftwork/ml';
import { rowKeys } from '@shiftwork/ml/diffusion';
import { type Random, standardNormals } from '@shiftwork/random';
import { at, groupBy, productOf, range } from '@shiftwork/util';

/** An index file names the generator that it needs. */
export type NormalsVersion = 1 | 2;

export const LATEST_NORMALS = 2;

/** The most numbers that are drawn at once. Version 1 depends on it. */
const PAGE_NUMBERS = 2 ** 22;

/** All the normal numbers that an index file's images depend on. They belong to the current scope. */
interface Normals {
  /** For each stream, the noise from which its image starts. */
  starts(streams: readonly Random[]): ops.AnyTensor;
  /** Some of the vectors of the codebook for one time, which has `size` in all. */
  vectors(codebook: Random, time: number, indices: readonly number[], size: number): ops.AnyTensor;
}

export function pageLengthFor(shape: ops.Shape): number {
  return Math.max(1, Math.floor(PAGE_NUMBERS / productOf(shape)));
}

export function normalsByVersion(
  device: ops.Device,
  shape: ops.Shape,
): Record<NormalsVersion, Normals> {
  return { 1: sequential(shape), 2: counterBased(device, shape) };
}

/** Drawn in the graph. Each vector has its own key, so none needs those before it. */
function counterBased(device: ops.Device, shape: ops.Shape): Normals {
  const starts = jit(device, (keys: Value) => ops.normalNoise(keys, shape));
  const vectors = jit(device, (key: Value, indices: Value) =>
    ops.normalNoise(ops.forkKeys(key, indices), shape),
  );
  return {
    starts: (streams) => starts(rowKeys(streams, 'start')),
    vectors: (codebook, time, indices) =>
      vectors(ops.noiseKeys([codebook.fork(time)]), ops.tensor(indices, [indices.length], 'int32')),
  };
}

/** Drawn on the host, a whole page from one stream. */
function sequential(shape: ops.Shape): Normals {
  const [width, pageLength] = [productOf(shape), pageLengthFor(shape)];
  return {
    starts(streams) {
      const own = streams.map((stream) => stream.fork('start'));
      return drawRows(own, shape, standardNormals);
    },
    vectors(codebook, time, indices, size) {
      const vectors = new Array<Float32Array>(indices.length);
      const pageOf = (row: number) => Math.floor(at(indices, row) / pageLength);
      for (const [number, rows] of groupBy(range(indices.length), pageOf)) {
        const length = Math.min(pageLength, size - number * pageLength);
        const values = standardNormals(codebook.fork(time, number), length * width);
        const page = ops.tensor(values, [length, width]);
        // Copies, so that no row keeps its page in memory.
        rows.forEach((row) => (vectors[row] = rowOf(page, at(indices, row) % pageLength).slice()));
      }
      return stackRows(vectors, shape);
    },
  };
}

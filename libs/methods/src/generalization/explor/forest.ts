import * as ops from '@shiftwork/engine';
import { add, type Tensor, type Value } from '@shiftwork/engine';
import { countRows, joinRows } from '@shiftwork/ml';
import { at, range } from '@shiftwork/util';

/** No value is above it, so a row that has reached a leaf stays there. */
const NEVER = 3.4e38;

/** A row moves on to `left`, or to the node after that if its column is above the threshold. */
interface TreeNode {
  column: number;
  threshold: number;
  left: number;
  /** What a leaf adds to the margin. */
  value: number;
}

export function leafAt(position: number, value: number): TreeNode {
  return { column: 0, threshold: NEVER, left: position, value };
}

/** Trees as plain data. A row's label is 1 where the base and its leaves add up to more than 0. */
export interface Forest {
  base: number;
  /** The most splits on any path. */
  depth: number;
  roots: Int32Array;
  columns: Int32Array;
  thresholds: Float32Array;
  lefts: Int32Array;
  values: Float32Array;
}

export interface GrownTrees {
  nodes: TreeNode[];
  roots: number[];
  depth: number;
}

export function forestOf({ nodes, roots, depth }: GrownTrees, base: number): Forest {
  return {
    base: Math.fround(base),
    depth,
    roots: Int32Array.from(roots),
    columns: Int32Array.from(nodes, ({ column }) => column),
    thresholds: Float32Array.from(nodes, ({ threshold }) => threshold),
    lefts: Int32Array.from(nodes, ({ left }) => left),
    values: Float32Array.from(nodes, ({ value }) => value),
  };
}

/**
 * For points of [rows, columns]. All take one level of one tree at a time, so that the tree stays in
 * the cache and no step waits for the one before. On a CPU that is faster than `voteOf`.
 */
export function marginsOf(forest: Forest, points: Tensor): Float64Array {
  const { columns, thresholds, lefts, values, depth } = forest;
  const [rows, width, cells] = [countRows(points), at(points.shape, 1), ops.floatsOf(points)];
  const margins = new Float64Array(rows).fill(forest.base);
  const nodes = new Int32Array(rows);
  for (const root of forest.roots) {
    nodes.fill(root);
    for (let level = 0; level < depth; level++) {
      for (let row = 0; row < rows; row++) {
        const node = nodes[row] as number;
        const cell = cells[row * width + (columns[node] as number)] as number;
        nodes[row] = (lefts[node] as number) + Number(cell > (thresholds[node] as number));
      }
    }
    for (let row = 0; row < rows; row++) {
      (margins[row] as number) += values[nodes[row] as number] as number;
    }
  }
  return margins;
}

/** The share of forests that say 1, in standard operators. All have the same number of trees. */
export function voteOf(forests: readonly Forest[], points: Value): Value {
  const { roots, columns, thresholds, lefts, values } = tablesOf(forests);
  const descend = (nodes: Value, read: Value) => {
    const isAbove = ops.greater(read, ops.take(thresholds, 0, nodes));
    return add(ops.take(lefts, 0, nodes), ops.cast(isAbove, 'int32'));
  };
  const depth = forests.reduce((most, forest) => Math.max(most, forest.depth), 1);
  const leaves = range(depth - 1).reduce(
    (nodes) => descend(nodes, ops.pick(points, 1, ops.take(columns, 0, nodes))),
    descend(roots, ops.take(points, 1, ops.take(columns, 0, roots))),
  );
  const byForest = ops.reshape(ops.take(values, 0, leaves), [
    points.dimension(0),
    forests.length,
    -1,
  ]);
  const bases = ops.constant(ops.tensor(forests.map(({ base }) => base)));
  const margins = add(ops.sum(byForest, { axes: [2] }), bases);
  return ops.mean(ops.cast(ops.greater(margins, 0), 'float32'), { axes: [1] });
}

/** All forests' nodes in one table for each field. */
function tablesOf(forests: readonly Forest[]) {
  const starts = [0];
  forests.forEach(({ values }) => starts.push(at(starts, -1) + values.length));
  const joined = (
    dtype: ops.DataType,
    read: (forest: Forest, start: number) => ArrayLike<number>,
  ) => {
    const parts = forests.map((forest, index) => read(forest, at(starts, index)));
    return ops.constant(joinRows(parts.map((part) => ops.tensor(part, [part.length], dtype))));
  };
  return {
    roots: joined('int32', ({ roots }, start) => roots.map((node) => node + start)),
    lefts: joined('int32', ({ lefts }, start) => lefts.map((node) => node + start)),
    columns: joined('int32', ({ columns }) => columns),
    thresholds: joined('float32', ({ thresholds }) => thresholds),
    values: joined('float32', ({ values }) => values),
  };
}

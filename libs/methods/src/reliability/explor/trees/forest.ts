import {
  add,
  ARRAY_TYPES,
  cast,
  constant,
  greater,
  mean,
  pick,
  reshape,
  sum,
  take,
  tensor,
  type Value,
} from '@shiftwork/engine';
import { at, range, sumOf } from '@shiftwork/protocol';

/** No value is above it, so a row that has reached a leaf stays there. */
const NEVER = 3.4e38;

/** A row moves on to `left`, or to the node after that if its column is above the threshold. */
export interface TreeNode {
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

export function marginOf(forest: Forest, point: Float32Array): number {
  const { columns, thresholds, lefts, values, depth } = forest;
  let margin = forest.base;
  for (const root of forest.roots) {
    let node = root;
    for (let level = 0; level < depth; level++) {
      const isAbove = (point[columns[node] as number] as number) > (thresholds[node] as number);
      node = (lefts[node] as number) + Number(isAbove);
    }
    margin += values[node] as number;
  }
  return margin;
}

/** The share of forests that say 1, in standard operators. All have the same number of trees. */
export function voteOf(forests: readonly Forest[], points: Value): Value {
  const { roots, columns, thresholds, lefts, values } = tablesOf(forests);
  const descend = (nodes: Value, read: Value) => {
    const isAbove = greater(read, take(thresholds, 0, nodes));
    return add(take(lefts, 0, nodes), cast(isAbove, 'int32'));
  };
  const depth = forests.reduce((most, forest) => Math.max(most, forest.depth), 1);
  const leaves = range(depth - 1).reduce(
    (nodes) => descend(nodes, pick(points, 1, take(columns, 0, nodes))),
    descend(roots, take(points, 1, take(columns, 0, roots))),
  );
  const byForest = reshape(take(values, 0, leaves), [points.dimension(0), forests.length, -1]);
  const bases = constant(tensor(forests.map(({ base }) => base)));
  const margins = add(sum(byForest, { axes: [2] }), bases);
  return mean(cast(greater(margins, 0), 'float32'), { axes: [1] });
}

/** All forests' nodes in one table for each field. */
function tablesOf(forests: readonly Forest[]) {
  const starts = [0];
  forests.forEach(({ values }) => starts.push(at(starts, -1) + values.length));
  const joined = (
    dtype: 'int32' | 'float32',
    read: (forest: Forest, start: number) => ArrayLike<number>,
  ) => {
    const parts = forests.map((forest, index) => read(forest, at(starts, index)));
    const whole = new ARRAY_TYPES[dtype](sumOf(parts.map(({ length }) => length)));
    let offset = 0;
    for (const part of parts) {
      whole.set(part, offset);
      offset += part.length;
    }
    return constant(tensor(whole, [whole.length], dtype));
  };
  return {
    roots: joined('int32', ({ roots }, start) => roots.map((node) => node + start)),
    lefts: joined('int32', ({ lefts }, start) => lefts.map((node) => node + start)),
    columns: joined('int32', ({ columns }) => columns),
    thresholds: joined('float32', ({ thresholds }) => thresholds),
    values: joined('float32', ({ values }) => values),
  };
}

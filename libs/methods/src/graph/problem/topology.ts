import { SparseMatrix, type Tensor, tensor } from '@shiftwork/engine';
import { at, range } from '@shiftwork/protocol';

export interface Edges {
  sources: ArrayLike<number>;
  targets: ArrayLike<number>;
}

/** What smoothing does to a node without neighbours, whose mean is then 0. */
export type Isolated = 'keep' | 'halve';

/** The edges of an undirected graph, without repeats or loops, and the matrices made of them. */
export class Topology {
  /** Sorted, so that the order of a file's edges changes no sum. */
  readonly neighbours: readonly number[][];

  constructor(nodeCount: number, { sources, targets }: Edges) {
    const linked = range(nodeCount).map((): number[] => []);
    for (const edge of range(sources.length)) {
      const [source, target] = [at(sources, edge), at(targets, edge)];
      if (source !== target) {
        at(linked, source).push(target);
        at(linked, target).push(source);
      }
    }
    this.neighbours = linked.map((nodes) => [...new Set(nodes)].sort((one, other) => one - other));
  }

  get nodeCount(): number {
    return this.neighbours.length;
  }

  /** Each edge counts once in each direction. */
  get edgeCount(): number {
    return this.neighbours.reduce((total, nodes) => total + nodes.length, 0);
  }

  /** [2, edges], as PyTorch Geometric's `edge_index`. */
  edgeIndex(): Tensor {
    const sources = this.neighbours.flatMap((nodes, node) => nodes.map(() => node));
    return tensor([...sources, ...this.neighbours.flat()], [2, sources.length], 'int64');
  }

  /** D^-1/2 (A + I) D^-1/2, where D holds the row sums of A + I. */
  convolution(): SparseMatrix {
    const looped = this.neighbours.map((nodes, node) => [node, ...nodes]);
    const degreeOf = (node: number) => at(looped, node).length;
    return matrixOf(looped, (row, column) => 1 / Math.sqrt(degreeOf(row) * degreeOf(column)));
  }

  /** Gives each node the mean over its neighbours. */
  neighbourMean(isolated: Isolated): SparseMatrix {
    const members = this.neighbours.map((nodes, node) =>
      nodes.length === 0 && isolated === 'keep' ? [node] : nodes,
    );
    return matrixOf(members, (row) => 1 / at(members, row).length);
  }
}

function matrixOf(columnsByRow: number[][], valueAt: (row: number, column: number) => number) {
  const rows = Int32Array.from(columnsByRow.flatMap((nodes, row) => nodes.map(() => row)));
  const columns = Int32Array.from(columnsByRow.flat());
  const values = Float32Array.from(rows, (row, entry) => valueAt(row, at(columns, entry)));
  return new SparseMatrix([columnsByRow.length, columnsByRow.length], { rows, columns, values });
}

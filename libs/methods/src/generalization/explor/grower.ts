import { floatsOf, type Tensor } from '@shiftwork/engine';
import { at, range } from '@shiftwork/util';
import { type GrownTrees, leafAt } from './forest';

// The greedy search of "XGBoost: A Scalable Tree Boosting System", on binned columns.

const MOST_BINS = 256;
const LEAST_HESSIAN = 1;
/** Smaller gains are rounding errors. */
const LEAST_GAIN = 1e-6;

/** One column, cut at its quantiles. Trees split only there. */
export interface BinnedColumn {
  /** Rising. A value's bin is the number of cuts below it. */
  cuts: Float32Array;
  /** Each row's bin. */
  bins: Uint8Array;
}

export function binColumns(table: Tensor): BinnedColumn[] {
  const [rows, width] = [at(table.shape, 0), at(table.shape, 1)];
  const values = floatsOf(table);
  return range(width).map((column) =>
    binColumn(new Float32Array(rows).map((_, row) => at(values, row * width + column))),
  );
}

function binColumn(values: Float32Array): BinnedColumn {
  const sorted = values.toSorted();
  const cuts: number[] = [];
  const binByValue = new Map<number, number>();
  for (const [rank, value] of sorted.entries()) {
    const previous = sorted[rank - 1] ?? value;
    const isBinFull = rank * MOST_BINS >= (cuts.length + 1) * sorted.length;
    if (value > previous && isBinFull) {
      cuts.push(between(previous, value));
    }
    binByValue.set(value, cuts.length);
  }
  const bins = Uint8Array.from(values, (value) => binByValue.get(value) ?? 0);
  return { cuts: Float32Array.from(cuts), bins };
}

/** The middle, unless float32 would round that up to the higher one. */
function between(low: number, high: number): number {
  const middle = Math.fround((low + high) / 2);
  return middle < high ? middle : low;
}

interface Growth {
  depth: number;
  l2: number;
  shrinkage: number;
  /** The columns that the next split may use. */
  columns(): readonly number[];
}

/** The loss's first and second derivative at each row. */
interface Derivatives {
  gradients: Float64Array;
  hessians: Float64Array;
}

interface Totals {
  gradient: number;
  hessian: number;
}

interface Split {
  column: number;
  /** The last bin on the left. */
  bin: number;
  gain: number;
}

/** Grows one tree after another into one list of nodes. */
export class Grower {
  readonly trees: GrownTrees = { nodes: [], roots: [], depth: 0 };
  /** The gradient and the Hessian of each bin, in turn. */
  private readonly histogram = new Float64Array(2 * MOST_BINS);

  constructor(
    private readonly table: readonly BinnedColumn[],
    private readonly growth: Growth,
    private readonly derivatives: Derivatives,
  ) {}

  /** A row may be listed several times. Gives the tree's value at any row of the table. */
  grow(rows: readonly number[]): (row: number) => number {
    const root = this.trees.nodes.push(leafAt(0, 0)) - 1;
    this.trees.roots.push(root);
    return this.fill(root, rows, 0);
  }

  private fill(position: number, rows: readonly number[], level: number): (row: number) => number {
    const { nodes } = this.trees;
    const totals = this.totalsOf(rows);
    const split = level < this.growth.depth ? this.bestSplit(rows, totals) : undefined;
    if (!split) {
      const value = this.leafValue(totals);
      nodes[position] = leafAt(position, value);
      this.trees.depth = Math.max(this.trees.depth, level);
      return () => value;
    }
    const { cuts, bins } = at(this.table, split.column);
    const left = nodes.push(leafAt(0, 0), leafAt(0, 0)) - 2;
    nodes[position] = { column: split.column, threshold: at(cuts, split.bin), left, value: 0 };
    const goesLeft = (row: number) => (bins[row] as number) <= split.bin;
    const onLeft = this.fill(left, rows.filter(goesLeft), level + 1);
    const onRight = this.fill(
      left + 1,
      rows.filter((row) => !goesLeft(row)),
      level + 1,
    );
    return (row) => (goesLeft(row) ? onLeft(row) : onRight(row));
  }

  /** Only a root can be too flat, once its rows are all fitted. */
  private leafValue({ gradient, hessian }: Totals): number {
    const { shrinkage, l2 } = this.growth;
    return hessian < LEAST_HESSIAN ? 0 : (-shrinkage * gradient) / (hessian + l2);
  }

  private totalsOf(rows: readonly number[]): Totals {
    const { gradients, hessians } = this.derivatives;
    const total = (values: Float64Array) => rows.reduce((sum, row) => sum + at(values, row), 0);
    return { gradient: total(gradients), hessian: total(hessians) };
  }

  private bestSplit(rows: readonly number[], totals: Totals): Split | undefined {
    if (totals.hessian < 2 * LEAST_HESSIAN) {
      return undefined;
    }
    let best: Split | undefined;
    for (const column of this.growth.columns()) {
      this.count(rows, at(this.table, column).bins);
      const split = this.scan(column, totals);
      best = split.gain > (best?.gain ?? 0) + LEAST_GAIN ? split : best;
    }
    return best;
  }

  private count(rows: readonly number[], bins: Uint8Array): void {
    const { gradients, hessians } = this.derivatives;
    const histogram = this.histogram.fill(0);
    for (const row of rows) {
      const slot = 2 * (bins[row] as number);
      (histogram[slot] as number) += gradients[row] as number;
      (histogram[slot + 1] as number) += hessians[row] as number;
    }
  }

  private scan(column: number, totals: Totals): Split {
    const { histogram } = this;
    const { l2 } = this.growth;
    const worth = (gradient: number, hessian: number) => (gradient * gradient) / (hessian + l2);
    const unsplit = worth(totals.gradient, totals.hessian);
    const best = { column, bin: 0, gain: 0 };
    let gradient = 0;
    let hessian = 0;
    for (let bin = 0; totals.hessian - hessian >= LEAST_HESSIAN; bin++) {
      const added = histogram[2 * bin + 1] as number;
      gradient += histogram[2 * bin] as number;
      hessian += added;
      const rest = totals.hessian - hessian;
      if (added > 0 && hessian >= LEAST_HESSIAN && rest >= LEAST_HESSIAN) {
        const gain = worth(gradient, hessian) + worth(totals.gradient - gradient, rest) - unsplit;
        if (gain > best.gain) {
          best.bin = bin;
          best.gain = gain;
        }
      }
    }
    return best;
  }
}

import { at } from '@shiftwork/protocol';
import { type BinnedColumn, MOST_BINS } from './bins';
import { type GrownTrees, leafAt } from './forest';

// The greedy search of "XGBoost: A Scalable Tree Boosting System", on binned columns.

const LEAST_CURVATURE = 1;
/** Smaller gains are rounding errors. */
const LEAST_GAIN = 1e-6;

export interface Growth {
  depth: number;
  l2: number;
  shrinkage: number;
  /** The columns that the next split may use. */
  columns(): readonly number[];
}

/** The loss's first and second derivative at each row. */
export interface Derivatives {
  gradients: Float64Array;
  curvatures: Float64Array;
}

interface Totals {
  gradient: number;
  curvature: number;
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
  /** The gradient and the curvature of each bin, in turn. */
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
  private leafValue({ gradient, curvature }: Totals): number {
    const { shrinkage, l2 } = this.growth;
    return curvature < LEAST_CURVATURE ? 0 : (-shrinkage * gradient) / (curvature + l2);
  }

  private totalsOf(rows: readonly number[]): Totals {
    const { gradients, curvatures } = this.derivatives;
    const total = (values: Float64Array) => rows.reduce((sum, row) => sum + at(values, row), 0);
    return { gradient: total(gradients), curvature: total(curvatures) };
  }

  private bestSplit(rows: readonly number[], totals: Totals): Split | undefined {
    if (totals.curvature < 2 * LEAST_CURVATURE) {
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
    const { gradients, curvatures } = this.derivatives;
    const histogram = this.histogram.fill(0);
    for (const row of rows) {
      const slot = 2 * (bins[row] as number);
      (histogram[slot] as number) += gradients[row] as number;
      (histogram[slot + 1] as number) += curvatures[row] as number;
    }
  }

  private scan(column: number, totals: Totals): Split {
    const { histogram } = this;
    const { l2 } = this.growth;
    const worth = (gradient: number, curvature: number) => (gradient * gradient) / (curvature + l2);
    const unsplit = worth(totals.gradient, totals.curvature);
    const best = { column, bin: 0, gain: 0 };
    let gradient = 0;
    let curvature = 0;
    for (let bin = 0; totals.curvature - curvature >= LEAST_CURVATURE; bin++) {
      const added = histogram[2 * bin + 1] as number;
      gradient += histogram[2 * bin] as number;
      curvature += added;
      const rest = totals.curvature - curvature;
      if (added > 0 && curvature >= LEAST_CURVATURE && rest >= LEAST_CURVATURE) {
        const gain = worth(gradient, curvature) + worth(totals.gradient - gradient, rest) - unsplit;
        if (gain > best.gain) {
          best.bin = bin;
          best.gain = gain;
        }
      }
    }
    return best;
  }
}

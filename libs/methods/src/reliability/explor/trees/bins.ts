import { floatsOf, type Tensor } from '@shiftwork/engine';
import { at, range } from '@shiftwork/protocol';

export const MOST_BINS = 256;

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

/** The entries of a sparse matrix, in any order. Entries at one position add up. */
export interface SparseEntries {
  rows: Int32Array;
  columns: Int32Array;
  values: Float32Array;
}

/** A constant matrix that is mostly zeros, such as the edges of a graph. */
export class SparseMatrix {
  private mirror?: SparseMatrix;

  constructor(
    readonly shape: readonly [number, number],
    readonly entries: SparseEntries,
  ) {}

  /** Always the same object, so that what lowering derives from it is derived once. */
  get transposed(): SparseMatrix {
    if (!this.mirror) {
      const { rows, columns, values } = this.entries;
      const [height, width] = this.shape;
      this.mirror = new SparseMatrix([width, height], { rows: columns, columns: rows, values });
      this.mirror.mirror = this;
    }
    return this.mirror;
  }
}

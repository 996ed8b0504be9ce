import { at, groupBy, InputError, range } from '@shiftwork/protocol';

export interface ImageSize {
  channels: number;
  height: number;
  width: number;
}

/** One of a few values for each row, such as its class. */
export interface Column {
  names: readonly string[];
  /** For each row, an index into `names`. */
  codes: Int32Array;
  /** False where the file holds bare numbers, so that the names are only those numbers as text. */
  named: boolean;
}

export const COLUMN_NAMES = ['class', 'client', 'domain'] as const;
export type ColumnName = (typeof COLUMN_NAMES)[number];
export type Columns = Partial<Record<ColumnName, Column>>;

/** Where a row came from, whatever selection led to it. */
export interface Origin {
  /** The file's SHA-256, and its part where that has rows of its own. */
  file: string;
  row: number;
  /** An image's path within its folder. */
  path?: string;
}

/** Rows that are read on demand. Images are [channels, height, width], in [0, 1]. */
export interface Dataset {
  /** What errors call it, such as `inputs.data`. */
  readonly name: string;
  readonly length: number;
  /** Of one row. */
  readonly shape: readonly number[];
  readonly columns: Columns;
  /** The names of a table's columns, in the order of a row's values. */
  readonly features?: readonly string[];
  originOf(row: number): Origin;
  /** The rows' values, one after another, in an array that the caller may change. */
  read(rows: readonly number[]): Promise<Float32Array>;
  /** Where the images' size is left to the model: reads them at any, straight from the originals. */
  readonly readAt?: (rows: readonly number[], size: ImageSize) => Promise<Float32Array>;
}

export function rowsOf(dataset: Dataset): number[] {
  return range(dataset.length);
}

const CURES: Record<ColumnName, string> = {
  class: 'Name its labels with "columns: {label: NAME}", or a second file with "labels".',
  client: 'Name them under "columns" or "levels", or choose a partition that makes clients up.',
  domain: 'Name them under "columns" or "levels", or list one file for each domain under "from".',
};

export function requireColumn(dataset: Dataset, name: ColumnName): Column {
  const column = dataset.columns[name];
  if (!column) {
    throw new InputError(`${dataset.name} gives no ${name} for its rows. ${CURES[name]}`);
  }
  return column;
}

export function labelsOf(dataset: Dataset, rows: readonly number[] = rowsOf(dataset)): number[] {
  const { codes } = requireColumn(dataset, 'class');
  return rows.map((row) => at(codes, row));
}

export interface Group {
  name: string;
  rows: number[];
}

/** The rows that share each value of a column, in the order of the column's names. */
export function groupsOf(dataset: Dataset, name: ColumnName): Group[] {
  const { names, codes } = requireColumn(dataset, name);
  const rowsByCode = groupBy(rowsOf(dataset), (row) => at(codes, row));
  const groups = names.map((value, code) => ({ name: value, rows: rowsByCode.get(code) ?? [] }));
  return groups.filter(({ rows }) => rows.length > 0);
}

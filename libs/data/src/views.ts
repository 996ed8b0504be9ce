import { at, groupBy, InputError, productOf, range, sumOf } from '@shiftwork/protocol';
import { joinColumns } from './columns';
import { type Column, COLUMN_NAMES, type Columns, type Dataset } from './dataset';

/** Some rows of a data set, in the given order. A row may be repeated. */
export function subset(dataset: Dataset, rows: readonly number[]): Dataset {
  const columns = buildColumns((name) => {
    const column = dataset.columns[name];
    return column && { ...column, codes: Int32Array.from(rows, (row) => at(column.codes, row)) };
  });
  return {
    ...dataset,
    length: rows.length,
    columns,
    originOf: (row) => dataset.originOf(at(rows, row)),
    read: (wanted) => dataset.read(wanted.map((row) => at(rows, row))),
  };
}

export function withColumns(dataset: Dataset, columns: Columns): Dataset {
  return { ...dataset, columns: { ...dataset.columns, ...columns } };
}

export type RowTransform = (
  values: Float32Array,
  row: number,
) => Float32Array | Promise<Float32Array>;

/** A data set whose rows are computed from another's as they are read. */
export function transformRows(
  dataset: Dataset,
  shape: readonly number[],
  transform: RowTransform,
): Dataset {
  const read = async (rows: readonly number[]) => {
    const source = await dataset.read(rows);
    const result = new Float32Array(rows.length * productOf(shape));
    for (const [index, row] of rows.entries()) {
      const values = await transform(rowAt(source, index, dataset.shape), row);
      rowAt(result, index, shape).set(values);
    }
    return result;
  };
  return { ...dataset, shape, read };
}

/** One row within what `read` gave. It shares the memory. */
export function rowAt(values: Float32Array, index: number, shape: readonly number[]): Float32Array {
  const size = productOf(shape);
  return values.subarray(index * size, (index + 1) * size);
}

/** The rows of several data sets of one shape. It keeps the columns that all of them have. */
export function concatenate(parts: readonly Dataset[]): Dataset {
  const first = at(parts, 0);
  if (parts.length === 1) {
    return first;
  }
  requireOneShape(parts);
  const columns = buildColumns((name) => {
    const found = parts.flatMap((part) => part.columns[name] ?? []);
    return found.length === parts.length ? joinColumns(found) : undefined;
  });
  const originOf = (row: number) => {
    const place = locate(parts, row);
    return place.part.originOf(place.row);
  };
  const length = sumOf(parts.map((part) => part.length));
  return { ...first, length, columns, originOf, read: (rows) => readAcross(parts, rows) };
}

function requireOneShape(parts: readonly Dataset[]): void {
  const shapes = new Set(parts.map((part) => part.shape.join('x')));
  if (shapes.size > 1) {
    const fault = `its files hold rows of different shapes (${[...shapes].join(' and ')})`;
    throw new InputError(`${at(parts, 0).name}: ${fault}. List files of one shape.`);
  }
}

function locate(parts: readonly Dataset[], row: number): { part: Dataset; row: number } {
  let remaining = row;
  for (const part of parts) {
    if (remaining < part.length) {
      return { part, row: remaining };
    }
    remaining -= part.length;
  }
  throw new RangeError(`No row ${row}`);
}

async function readAcross(parts: readonly Dataset[], rows: readonly number[]) {
  const { shape } = at(parts, 0);
  const places = rows.map((row) => locate(parts, row));
  const result = new Float32Array(rows.length * productOf(shape));
  for (const [part, indices] of groupBy(range(rows.length), (index) => at(places, index).part)) {
    const values = await part.read(indices.map((index) => at(places, index).row));
    for (const [position, index] of indices.entries()) {
      rowAt(result, index, shape).set(rowAt(values, position, shape));
    }
  }
  return result;
}

function buildColumns(build: (name: keyof Columns) => Column | undefined): Columns {
  const columns: Columns = {};
  for (const name of COLUMN_NAMES) {
    columns[name] = build(name);
  }
  return columns;
}

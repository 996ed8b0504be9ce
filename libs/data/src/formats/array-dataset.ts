import { at, chunk, InputError, productOf, range } from '@shiftwork/protocol';
import { withClasses } from '../classes';
import { columnOf } from '../columns';
import { type Column, type ColumnName, type Dataset, rowsOf } from '../dataset';
import { frameImages } from '../images/framing';
import { samePart } from '../names';
import type { Request } from '../request';
import { textOf } from '../tables/table';
import { subset } from '../views';
import type { ArrayFile, Arrays } from './array-file';
import { arraysOfPart, findArray, KEYS, markedRows, namedArray, requireArray } from './array-names';
import { asRows } from './rows';

const ELEMENTS_PER_SCAN = 1 << 20;

/** `labels` are those of a second file. */
export function readArrays(request: Request, all: Arrays, labels?: Column): Dataset {
  const { part } = request.options;
  const ofPart = part === undefined ? {} : arraysOfPart(all, part);
  const hasOwnRows = findArray(ofPart, KEYS.rows) !== undefined;
  // The row numbers of x_train and x_test must not pass for the same rows.
  const file = hasOwnRows ? `${request.file.sha256}/${part}` : request.file.sha256;
  const dataset = assemble(request, hasOwnRows ? ofPart : all, file, labels);
  const names = findArray(all, KEYS.classNames)?.values().map(textOf);
  const named = names ? withClasses(dataset, { names, named: true }) : dataset;
  const chosen = part === undefined || hasOwnRows ? named : markedPart(named, all, part);
  return frameImages(chosen, request.options);
}

function assemble(request: Request, arrays: Arrays, file: string, labels?: Column) {
  const { name, options } = request;
  const { label, client, domain, image, features } = options.columns ?? {};
  if (features && features.length > 1) {
    throw new InputError('It holds arrays, so "columns.features" can name only one.');
  }
  const key = image ?? features?.[0];
  const stored = key ? namedArray(arrays, key) : requireRows(arrays);
  const rows = asRows(stored);
  warnOfBlackImages(request, stored);
  const read = (column: ColumnName, given?: string) => {
    const array = given ? namedArray(arrays, given) : findArray(arrays, KEYS[column]);
    return array && readColumn(array, column, rows.length);
  };
  if (labels && labels.codes.length !== rows.length) {
    const fault = `It has ${rows.length} rows, but there are ${labels.codes.length} labels`;
    throw new InputError(`${fault}. Give one class for each row.`);
  }
  const columns = {
    class: labels ?? read('class', label),
    client: read('client', client),
    domain: read('domain', domain),
  };
  requireNoBlankLabel(columns.class);
  return { ...rows, name, columns, originOf: (row: number) => ({ file, row }) };
}

function requireNoBlankLabel(labels: Column | undefined): void {
  const row = labels?.codes.indexOf(labels.names.indexOf('')) ?? -1;
  if (row >= 0) {
    throw new InputError(`Its row ${row} has a blank label. Fill it in, or remove the row.`);
  }
}

function requireRows(arrays: Arrays): ArrayFile {
  const [only, ...others] = Object.keys(arrays);
  return requireArray(arrays, only && others.length === 0 ? [only] : KEYS.rows);
}

/** Where only the other parts are marked, the rest is for training. */
function markedPart(dataset: Dataset, arrays: Arrays, part: string): Dataset {
  const rowsIn = (name: string) => markedRows(arrays, name, dataset.length);
  const marked = rowsIn(part);
  if (marked) {
    return subset(dataset, marked);
  }
  const heldOut = new Set(['validation', 'test'].flatMap((name) => rowsIn(name) ?? []));
  if (!samePart(part, 'train') || heldOut.size === 0) {
    const found = Object.keys(arrays).join(', ');
    throw new InputError(`It has no part "${part}": its arrays are ${found}. Change "part".`);
  }
  const rest = rowsOf(dataset).filter((row) => !heldOut.has(row));
  return subset(dataset, rest);
}

export function readColumn(array: ArrayFile, name: ColumnName, length = array.length): Column {
  const isTable = array.shape.length === 2 && at(array.shape, 1) > 1;
  if (name === 'class' && isTable && array.length === length) {
    return columnOf(fromOneHot(array));
  }
  if (array.length !== length || productOf(array.shape) !== length) {
    const found = `its ${KEYS[name][0]} have the shape [${array.shape.join(', ')}]`;
    throw new InputError(`It has ${length} rows, but ${found}. Give one ${name} for each row.`);
  }
  return columnOf(array.values().map(tidy));
}

/** Names in an array are spelled as those in a table are. */
function tidy(value: number | string): number | string {
  return typeof value === 'string' ? textOf(value) : value;
}

/** A mask or a binarised digit that is saved as bytes would be all but black. */
function warnOfBlackImages({ name, warn }: Request, array: ArrayFile): void {
  if (array.type.kind !== 'u' || array.type.bytes !== 1 || array.shape.length < 3) {
    return;
  }
  const isBright = (row: number) => Array.from(array.readRows([row])).some((value) => value > 1);
  const first = new Set(Array.from(array.readRows([0])));
  if (first.has(0) && first.has(1) && !range(array.length).some(isBright)) {
    const cure = 'If 1 is white, save them as bool or float32';
    warn(`${name}: its uint8 pixels are only 0 and 1, which is black out of 255. ${cure}.`);
  }
}

function fromOneHot(array: ArrayFile): number[] {
  const width = at(array.shape, 1);
  return chunk(range(array.length), Math.ceil(ELEMENTS_PER_SCAN / width)).flatMap((rows) =>
    chunk(Array.from(array.readRows(rows)), width).map((marks, index) => {
      if (!marks.includes(1) || marks.filter((mark) => mark !== 0).length !== 1) {
        const fault = `The labels of row ${at(rows, index)} are not one 1 among zeros`;
        throw new InputError(`${fault}. Give one class for each row, as argmax(axis=1) does.`);
      }
      return marks.indexOf(1);
    }),
  );
}

import { explaining, InputError, type LocalContent, productOf } from '@shiftwork/protocol';
import { withClasses } from '../classes';
import { columnOf } from '../columns';
import type { Column, ColumnName, Dataset } from '../dataset';
import type { ArrayFile, Arrays } from './array-file';
import { openArrays } from './open';
import { asRows } from './rows';

/** The names under which each part is looked for, in any letter case. */
const KEYS = {
  rows: ['images', 'x', 'data', 'features', 'arr_0'],
  class: ['labels', 'y', 'targets', 'label', 'arr_1'],
  client: ['clients', 'client'],
  domain: ['domains', 'domain'],
  classNames: ['classes', 'class_names'],
};

const MOST_CLASSES = 1_000_000;

interface Request {
  name: string;
  file: LocalContent;
  labels?: LocalContent;
  cacheFolder: string;
}

export async function readDataset({ name, file, labels, cacheFolder }: Request): Promise<Dataset> {
  const labelArray =
    labels &&
    (await explaining(`${name}.labels (${labels.filename})`, async () => {
      const arrays = await openArrays(labels, cacheFolder);
      return requireArray(arrays, [...KEYS.class, 'data']);
    }));
  return explaining(`${name} (${file.filename})`, async () => {
    const arrays = await openArrays(file, cacheFolder);
    return assemble(name, file, arrays, labelArray ?? findArray(arrays, KEYS.class));
  });
}

function assemble(name: string, file: LocalContent, arrays: Arrays, labels?: ArrayFile): Dataset {
  const rows = asRows(requireArray(arrays, KEYS.rows));
  const columns = {
    class: readColumn(labels, 'class', rows.length),
    client: readColumn(findArray(arrays, KEYS.client), 'client', rows.length),
    domain: readColumn(findArray(arrays, KEYS.domain), 'domain', rows.length),
  };
  checkLabels(columns.class);
  const originOf = (row: number) => ({ file: file.sha256, row });
  const dataset = { ...rows, name, columns, originOf };
  const names = findArray(arrays, KEYS.classNames)?.values().map(String);
  return names ? withClasses(dataset, { names, named: true }) : dataset;
}

function readColumn(array: ArrayFile | undefined, part: ColumnName, length: number) {
  if (array && (array.length !== length || productOf(array.shape) !== length)) {
    const found = `its ${KEYS[part][0]} have the shape [${array.shape.join(', ')}]`;
    throw new InputError(`It has ${length} rows, but ${found}. Give one ${part} for each row.`);
  }
  return array && columnOf(array.values());
}

function checkLabels(column: Column | undefined): void {
  const isClassNumber = (name: string) => /^\d+$/.test(name) && Number(name) < MOST_CLASSES;
  const stray = column?.named ? undefined : column?.names.find((name) => !isClassNumber(name));
  if (stray !== undefined) {
    throw new InputError(`It has the label ${stray}. Number the classes from 0, or name them.`);
  }
}

function findArray(arrays: Arrays, keys: string[]): ArrayFile | undefined {
  const spellings = new Map(Object.keys(arrays).map((name) => [name.toLowerCase(), name]));
  const [name] = keys.flatMap((key) => spellings.get(key) ?? []);
  return name === undefined ? undefined : arrays[name];
}

function requireArray(arrays: Arrays, keys: string[]): ArrayFile {
  const array = findArray(arrays, keys);
  if (!array) {
    const found = Object.keys(arrays).join(', ') || 'none';
    const cure = `Save the one to use under one of these names: ${keys.join(', ')}`;
    throw new InputError(`It has no array of a known name (it has ${found}). ${cure}.`);
  }
  return array;
}

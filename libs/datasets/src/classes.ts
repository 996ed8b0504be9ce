import { at, InputError, range, suggest } from '@shiftwork/util';
import { mergeNames } from './columns';
import type { Column, Dataset } from './dataset';
import { recodeLabels, withoutVariants } from './labels';
import { withColumns } from './views';

/** What each of a classifier's outputs stands for. */
export interface Classes {
  names: readonly string[];
  /** False where classes are known only by number. */
  named: boolean;
}

export function numberedClasses(count: number): Classes {
  return { names: range(count).map(String), named: false };
}

/**
 * The classes of a job's data sets together, so that one which lacks a class shifts no label.
 * Data sets that agree on an order keep it.
 */
export function classesOf(datasets: readonly Dataset[]): Classes {
  const columns = datasets.flatMap((dataset) => dataset.columns.class ?? []);
  const lists = columns.filter((column) => column.named).map((column) => column.names);
  if (lists.length === 0) {
    const highest = columns.map((column) => Number(at(column.names, -1)));
    return numberedClasses(Math.max(-1, ...highest) + 1);
  }
  const names = mergeNames(lists, true);
  const isKept = lists.includes(names) || datasets.every(({ asIs }) => asIs);
  return { names: isKept ? names : withoutVariants(names), named: true };
}

/** Makes each row's label the index of its class: by name where the data has names. */
export function withClasses(dataset: Dataset, classes: Classes): Dataset {
  const column = dataset.columns.class;
  if (!column) {
    return dataset;
  }
  const codes = codesAmong(column, classes);
  const stray = codes.indexOf(-1);
  if (stray >= 0) {
    const label = at(column.names, at(column.codes, stray));
    throw new InputError(`${dataset.name}: ${explainStray(label, column, classes)}`);
  }
  return withColumns(dataset, { class: { ...classes, codes } });
}

/** Each row's index among the classes, or -1. */
export function codesAmong(column: Column, classes: Classes) {
  const known = goesByName(column, classes) ? classes : numberedClasses(classes.names.length);
  return recodeLabels(column, known.names).codes;
}

/** Classes may be named by numbers, such as angles. Other numbers are positions where they can be. */
function goesByName({ named, names, areFolders }: Column, classes: Classes): boolean {
  if (named) {
    return true;
  }
  const listed = new Set(classes.named ? classes.names : []);
  const arePositions = !areFolders && Number(names.at(-1)) < classes.names.length;
  return !arePositions && names.every((name) => listed.has(name));
}

function explainStray(label: string, column: Column, classes: Classes): string {
  if (column.named) {
    return `the class "${label}" is not one of those expected. ${suggest(label, classes.names)}`;
  }
  const count = classes.names.length;
  const fault = `it has the label ${label}, but there are only ${count} classes (0 to ${count - 1})`;
  if (!column.names.includes('0') && Number(column.names.at(-1)) === count) {
    return `${fault}. If its labels count from 1, set "firstLabel: 1".`;
  }
  const cure = 'List the label of each output under "classes", or drop rows with "exclude"';
  return `${fault}. ${cure}.`;
}

import { createReadStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { at, InputError, range } from '@shiftwork/protocol';
import { withClasses } from '../classes';
import type { Column, Dataset } from '../dataset';
import { frameImages } from '../images/framing';
import { imageDataset } from '../images/image-files';
import { simplifyName } from '../names';
import type { ReadOptions, Request } from '../request';
import { warnOfSlips } from '../slips';
import { subset } from '../views';
import { addCategories, noCategories, rowsOfPart, toColumns } from './categories';
import { type Converted, convertTable, featuresOf, holdsImages } from './convert';
import { type Roles, rolesOf, USUAL_NAMES } from './roles';
import type { Table } from './table';

/** A table of features, or of embedded images. `labels` are those of a second file. */
export async function readTable(request: Request, table: Table, labels?: Column): Promise<Dataset> {
  const roles = rolesOf(table, request.options);
  const areImages = holdsImages(table, roles);
  if (!areImages) {
    requireFeatures(table, roles);
    warnOfLabelAmongFeatures(request, table, roles);
  }
  const converted = await convertTable(request, table, roles);
  const { categories, ends } = converted;
  const rows = rowsOfPart(categories, range(ends.length), request.options.part);
  const columns = toColumns(categories, rows);
  if (labels && labels.codes.length !== rows.length) {
    throw new InputError(
      `It has ${rows.length} rows, but there are ${labels.codes.length} labels.`,
    );
  }
  columns.class = labels ?? columns.class;
  warnOfSlips(request, columns);
  const images = areImages && rows.map((row) => embeddedImage(converted, row));
  const dataset = images
    ? await imageDataset(request, images, columns)
    : { ...subset(featureRows(request, table, roles, converted), rows), columns };
  const names = roles.label === undefined ? undefined : table.namesOf(roles.label);
  const named = names ? withClasses(dataset, { names, named: true }) : dataset;
  return areImages ? named : frameImages(named, request.options);
}

export function featureRows(
  request: Request,
  table: Table,
  roles: Roles,
  converted: Converted,
): Dataset {
  const array = featuresOf(converted);
  const names = roles.features.map((column) => simplifyName(at(table.header, column)));
  return {
    name: request.name,
    length: array.length,
    shape: array.shape.slice(1),
    columns: {},
    features: names.length === array.shape[1] ? names : undefined,
    originOf: (row) => ({ file: request.file.sha256, row }),
    read: (rows) => Promise.resolve(new Float32Array(array.readRows(rows))),
  };
}

/** A second file that holds the labels, in the order of the rows. */
export async function readLabelTable(table: Table, options: ReadOptions): Promise<Column> {
  const found = rolesOf(table, options);
  const label = found.label ?? (found.features.length === 1 ? found.features[0] : undefined);
  const categories = noCategories();
  for await (const row of table.rows()) {
    addCategories(categories, table, { label, features: [] }, row);
  }
  const column = toColumns(categories, range(categories.texts.label?.length ?? 0)).class;
  if (!column) {
    throw new InputError('It has no column of labels. Name it with "columns: {label: NAME}".');
  }
  return column;
}

/** A model that is shown its labels scores well, and has learned nothing. */
function warnOfLabelAmongFeatures({ name, options, warn }: Request, table: Table, roles: Roles) {
  const usual = USUAL_NAMES.label.filter((one) => one !== 'y');
  const features = roles.features.map((column) => at(table.header, column));
  const suspect = features.find((feature) => usual.includes(simplifyName(feature)));
  if (suspect !== undefined && !options.columns?.features) {
    const cure = 'If it holds labels, list it in "columns.ignore"';
    warn(`${name}: the column "${suspect}" is read as a feature. ${cure}.`);
  }
}

function requireFeatures({ header }: Table, { image, features }: Roles): void {
  if (image !== undefined) {
    const cure = `Give the images' folder under "from", and this file under "labels"`;
    const fault = `Its column "${at(header, image)}" lists files`;
    throw new InputError(`${fault}. ${cure}, or list the column in "columns.ignore".`);
  }
  if (features.length === 0) {
    throw new InputError(`It has no column of features, only ${header.join(', ')}.`);
  }
}

function embeddedImage({ path, ends }: Converted, row: number) {
  const start = ends[row - 1] ?? 0;
  const end = Math.max(start, at(ends, row) - 1);
  const read = () => buffer(createReadStream(path, { start, end }));
  return { name: `row ${row}`, index: row, read };
}

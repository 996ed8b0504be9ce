import type { Random, RandomKey } from '@shiftwork/random';
import type { InputFiles } from '@shiftwork/spec';
import { InputError } from '@shiftwork/util';
import { constantColumn } from './columns';
import { corrupt } from './corruptions/corrupt';
import { COLUMN_NAMES, type Dataset } from './dataset';
import type { DataInput } from './input';
import { recodeLabels, withoutVariants } from './labels';
import { withListedClasses } from './listed-classes';
import { stemOf } from './names';
import { outline } from './outline';
import { selectRows } from './select';
import { concatenate, withColumns } from './views';

export interface DataContext {
  files: InputFiles;
  /** Images are decoded on as many threads as it has. */
  device?: { threads: number };
  random(...keys: RandomKey[]): Random;
  warn(message: string): void;
  log?(text: string): void;
}

/** Opens a data input. `name` is its path in the spec, such as `inputs.data`. */
export async function loadDataset(
  context: DataContext,
  input: DataInput,
  name: string,
): Promise<Dataset> {
  const { classes, corruption, asIs } = input;
  const read = await readParts(context, input, name);
  const { parts, selection } = classes
    ? withListedClasses(read, classes, input)
    : { parts: read, selection: input };
  const isStretched = asIs || input.crop === false;
  const isFramed = input.resize !== undefined || input.crop !== undefined;
  const joined = { ...concatenate(parts), asIs, isStretched, isFramed };
  const selected = selectRows(
    classes || asIs ? joined : withOneSpelling(joined),
    selection,
    context,
  );
  for (const column of COLUMN_NAMES) {
    if (!selected.columns[column] && parts.some((part) => part.columns[column])) {
      context.warn(`Only some files of ${name} give each row's ${column}, so none is used.`);
    }
  }
  if (corruption?.name === 'saturate' && selected.shape[0] === 1) {
    context.warn(`${name} holds grey images, which "saturate" leaves as they are.`);
  }
  const corrupted = corruption ? `, with the corruption ${corruption.name}` : '';
  context.log?.(`${name} has ${outline(selected)}${corrupted}.`);
  return corruption ? corrupt(selected, corruption, context.random('corruption')) : selected;
}

function withOneSpelling(dataset: Dataset): Dataset {
  const labels = dataset.columns.class;
  return labels?.named
    ? withColumns(dataset, { class: recodeLabels(labels, withoutVariants(labels.names)) })
    : dataset;
}

async function readParts(context: DataContext, input: DataInput, name: string): Promise<Dataset[]> {
  const { files } = context;
  if (input.labels && input.labels.length !== input.from.length) {
    throw new InputError(`${name}.labels needs one file for each of the files under "from".`);
  }
  // The api imports this library for its schemas, and must not pay for the readers.
  const { readDataset } = await import('./read');
  const warn = (message: string) => context.warn(message);
  const { cacheFolder } = files;
  const cacheBytes = files.cacheBytes && files.cacheBytes / input.from.length;
  const threads = context.device?.threads;
  const common = { name, options: input, cacheFolder, cacheBytes, threads, warn };
  const parts: Dataset[] = [];
  for (const [index, source] of input.from.entries()) {
    const labelSource = input.labels?.[index];
    const file = await files.open(source);
    const labels = labelSource === undefined ? undefined : await files.open(labelSource);
    const request = { ...common, file, labels };
    const part = await (files.keep?.(JSON.stringify(request), (warn) =>
      readDataset({ ...request, warn }),
    ) ?? readDataset(request));
    parts.push(input.from.length > 1 ? asDomain(part, file.filename) : part);
  }
  return parts;
}

/** Each of several files is a domain named after it, unless it names its rows' domains itself. */
function asDomain(part: Dataset, filename: string): Dataset {
  const stem = stemOf(filename);
  return withColumns(part, { domain: part.columns.domain ?? constantColumn(stem, part.length) });
}

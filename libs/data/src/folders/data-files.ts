import { at, explaining, InputError, suggest } from '@shiftwork/protocol';
import { constantColumn } from '../columns';
import type { Dataset } from '../dataset';
import { partOf, samePart, stemOf } from '../names';
import { memberOf, type Request } from '../request';
import { concatenate, withColumns } from '../views';

export const DATA_FILE = /(\.(np[yz]|safetensors|parquet|csv|tsv|bin|idx)|-ubyte)(\.gz)?$/i;
const LABEL_FILE = /(^|[-_])(labels?|targets?|y)([-_]|$)/i;

export type FileReader = (request: Request) => Promise<Dataset>;

/** A folder of shards or batches, or of arrays beside their labels, as MNIST and CIFAR come. */
export async function readDataFiles(
  request: Request,
  root: string,
  paths: string[],
  read: FileReader,
) {
  const { part } = request.options;
  const labelFiles = paths.filter((path) => LABEL_FILE.test(stemOf(path)));
  const rowFiles = paths.filter((path) => !labelFiles.includes(path));
  const chosen = chooseFiles(rowFiles, part);
  const parts: Dataset[] = [];
  for (const path of chosen) {
    const labelPath = labelsFor(path, labelFiles);
    const labels =
      request.labels ?? (labelPath ? memberOf(request.file, root, labelPath) : undefined);
    const options = { ...request.options, part: part && isOfPart(path, part) ? undefined : part };
    const file = memberOf(request.file, root, path);
    const dataset = await explaining(path, () => read({ ...request, file, labels, options }));
    // Files that share their labels are versions of the same rows, such as corruptions.
    const isVersion = labels && chosen.length > 1;
    const domain = constantColumn(stemOf(path), dataset.length);
    parts.push(isVersion ? withColumns(dataset, { domain }) : dataset);
  }
  const joined = concatenate(parts);
  const unused = labelFiles.find((path) => part === undefined || !partOf(path));
  if (unused && !joined.columns.class) {
    const cure = 'To use it, list the files under "from" and "labels"';
    request.warn(`${request.name}: ${unused} is left aside, as its name fits no rows. ${cure}.`);
  }
  return joined;
}

function isOfPart(path: string, part: string): boolean {
  const names = [partOf(path) ?? '', stemOf(path), ...path.split('/')];
  return names.some((name) => samePart(name, part));
}

function chooseFiles(paths: string[], part: string | undefined): string[] {
  const parts = [...new Set(paths.flatMap((path) => partOf(path) ?? []))];
  if (paths.length === 0) {
    throw new InputError('It holds labels, but no rows. Add the images or features.');
  }
  if (part === undefined && parts.length > 1) {
    throw new InputError(`It holds several parts. Choose with "part": ${parts.join(' or ')}.`);
  }
  if (part === undefined || (paths.length === 1 && parts.length === 0)) {
    return paths;
  }
  const chosen = paths.filter((path) => isOfPart(path, part));
  if (chosen.length === 0) {
    const known = parts.length > 0 ? parts : paths.map(stemOf);
    throw new InputError(`It has no part "${part}". ${suggest(part, known)}`);
  }
  return chosen;
}

function labelsFor(path: string, labelFiles: string[]): string | undefined {
  const fitting = labelFiles.filter((labels) => partOf(labels) === partOf(path));
  if (fitting.length > 1) {
    const fault = `Both ${at(fitting, 0)} and ${at(fitting, 1)} may be the labels of ${path}`;
    throw new InputError(`${fault}. List the files under "from" and "labels".`);
  }
  return fitting[0];
}

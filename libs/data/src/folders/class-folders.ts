import { at, InputError, suggest } from '@shiftwork/protocol';
import { columnOf } from '../columns';
import { COLUMN_NAMES, type Columns, type Dataset } from '../dataset';
import { imageDataset, type ImageFile } from '../images/image-files';
import { samePart, usualPart } from '../names';
import type { Request } from '../request';
import { warnOfSlips } from '../slips';
import { columnOfTexts } from '../tables/categories';
import { textOf } from '../tables/table';

interface Placed {
  image: ImageFile;
  folders: string[];
}

/** Images whose folders say what they are. Levels are counted from the image upwards. */
export function readClassFolders(request: Request, images: ImageFile[]): Promise<Dataset> {
  const { part, classes } = request.options;
  const all = images.map((image) => ({ image, folders: image.name.split('/').slice(0, -1) }));
  const placed = part === undefined ? all : inPart(all, part);
  const depth = requireOneDepth(placed);
  const namesAt = (level: number) => placed.map(({ folders }) => at(folders, level));
  const levels = request.options.levels ?? usualLevels(request, placed);
  if (levels.length > depth) {
    const fault = `"levels" names ${levels.length} folders`;
    throw new InputError(`${fault}, but ${at(placed, 0).image.name} lies in ${depth}.`);
  }
  const top = depth - levels.length;
  for (let level = 0; level < top; level++) {
    requireOneFolder(namesAt(level), at(placed, 0).image);
  }
  const columns: Columns = {};
  for (const column of COLUMN_NAMES.filter((name) => levels.includes(name))) {
    const names = namesAt(top + levels.indexOf(column)).map(textOf);
    const areListed = column === 'class' && names.every((name) => classes?.includes(name));
    columns[column] = areListed ? columnOf(names) : columnOfTexts(names);
  }
  warnOfSlips(request, columns);
  const chosen = placed.map(({ image }) => image);
  return imageDataset(request, chosen, columns);
}

function inPart(all: Placed[], part: string): Placed[] {
  const kept = all.flatMap(({ image, folders }) => {
    const level = folders.findIndex((name) => samePart(name, part));
    return level < 0 ? [] : [{ image, folders: folders.toSpliced(level, 1) }];
  });
  if (kept.length === 0) {
    const known = [...new Set(all.flatMap(({ folders }) => folders))];
    throw new InputError(`It has no folder "${part}" with images. ${suggest(part, known)}`);
  }
  return kept;
}

function requireOneDepth(placed: Placed[]): number {
  const first = at(placed, 0);
  const odd = placed.find(({ folders }) => folders.length !== first.folders.length);
  if (odd) {
    const fault = `${first.image.name} and ${odd.image.name} lie at different depths`;
    throw new InputError(`${fault}. Move the stray one, or choose a folder with "part".`);
  }
  return first.folders.length;
}

/** One folder that holds all images is more often a wrapper than a class. */
function usualLevels({ name, options, warn }: Request, placed: Placed[]): 'class'[] {
  const parents = [...new Set(placed.flatMap(({ folders }) => folders.at(-1) ?? []))];
  if (parents.length > 1 && parents.every(usualPart)) {
    throw new InputError(`It has the folders ${parents.join(', ')}. Choose one with "part".`);
  }
  const [only = ''] = parents;
  if (parents.length > 1 || options.classes?.includes(only)) {
    return ['class'];
  }
  if (only) {
    const cure = 'If that is their class, set "levels: [class]"';
    warn(`All images of ${name} lie in "${only}", so they count as unlabelled. ${cure}.`);
  }
  return [];
}

function requireOneFolder(names: string[], example: ImageFile): void {
  const distinct = [...new Set(names)];
  if (distinct.length > 1) {
    const fault = `It has the folders ${distinct.slice(0, 5).join(', ')} above its classes`;
    const cure = `say what the folders of ${example.name} are, as in "levels: [domain, class]"`;
    throw new InputError(`${fault}. Choose one with "part", or ${cure}.`);
  }
}

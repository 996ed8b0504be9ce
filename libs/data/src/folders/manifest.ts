import { posix } from 'node:path';
import { at, explaining, InputError, type LocalContent, range } from '@shiftwork/protocol';
import type { Column, Dataset } from '../dataset';
import { openContent } from '../formats/open';
import { imageDataset, type ImageFile } from '../images/image-files';
import { partOf, samePart } from '../names';
import { memberOf, type Request } from '../request';
import { warnOfSlips } from '../slips';
import { addCategories, noCategories, rowsOfPart, toColumns } from '../tables/categories';
import { openTable } from '../tables/open-table';
import { type Roles, rolesOf } from '../tables/roles';
import { textOf } from '../tables/table';
import type { Listing } from './listing';
import { locator } from './locator';

const TABLE = /\.(csv|tsv)(\.gz)?$/i;

/** The table that lists a folder's images: the one under `labels`, or one that lies with them. */
export async function findManifest(request: Request, { root, others }: Listing) {
  const { file, labels, options } = request;
  if (labels || options.levels) {
    return labels;
  }
  for (const path of others.filter((name) => /\.jsonl$/i.test(name))) {
    request.warn(`${request.name}: ${path} is left aside. If it holds labels, save it as CSV.`);
  }
  const found: LocalContent[] = [];
  for (const path of others.filter((name) => TABLE.test(name) && mayHoldPart(name, options.part))) {
    const member = memberOf(file, root, path);
    const { roles } = await explaining(path, () => openManifest(request, member));
    if (roles.image === undefined) {
      request.warn(`${request.name}: ${path} is left aside. To use it, name "columns.image".`);
    } else {
      found.push(member);
    }
  }
  if (found.length > 1) {
    const fault = `It has several lists of images: ${found.map((one) => one.filename).join(', ')}`;
    throw new InputError(`${fault}. Choose one with "part", or give it under "labels".`);
  }
  return found[0];
}

function mayHoldPart(path: string, part: string | undefined): boolean {
  return part === undefined || samePart(partOf(path) ?? part, part);
}

async function openManifest({ cacheFolder, options }: Request, manifest: LocalContent) {
  const table = await openTable(await openContent(manifest, cacheFolder), options);
  return { table, roles: rolesOf(table, options) };
}

export function readManifest(request: Request, listing: Listing, manifest: LocalContent) {
  return explaining(manifest.filename, async (): Promise<Dataset> => {
    const { table, roles } = await openManifest(request, manifest);
    if (roles.image === undefined) {
      const fault = `It has no column of paths among ${table.header.slice(0, 10).join(', ')}`;
      throw new InputError(`${fault}. Name it with "columns: {image: NAME}".`);
    }
    const locate = locator(listing.images, posix.dirname(manifest.filename));
    const categories = noCategories();
    const images: ImageFile[] = [];
    for await (const row of table.rows()) {
      images.push(locate(textOf(row.cells[roles.image]), row.place));
      addCategories(categories, table, roles, row);
    }
    if (images.length === 0) {
      throw new InputError('It lists no images. Give a line for each.');
    }
    const part = partWithin(manifest, roles, request.options.part);
    const rows = rowsOfPart(categories, range(images.length), part);
    const columns = toColumns(categories, rows);
    warnOfSlips(request, columns);
    const chosen = rows.map((row) => at(images, row));
    warnOfSeveralLabels(request, chosen, columns.class);
    return imageDataset(request, chosen, columns);
  });
}

/** `test.csv` is one part, whatever the spec asks for. */
function partWithin(manifest: LocalContent, roles: Roles, part: string | undefined) {
  const own = roles.part === undefined ? partOf(manifest.filename) : undefined;
  if (own !== undefined && !mayHoldPart(manifest.filename, part)) {
    throw new InputError(`It lists the part "${own}", not "${part}". Give the list of that part.`);
  }
  return own === undefined ? part : undefined;
}

/** A list of boxes or of tags has several lines for one image. */
function warnOfSeveralLabels({ name, warn }: Request, images: ImageFile[], labels?: Column): void {
  const seen = new Map<ImageFile, number | undefined>();
  for (const [row, image] of images.entries()) {
    const label = labels?.codes[row];
    if (seen.has(image) && seen.get(image) !== label) {
      return warn(`${name}: ${image.name} is listed with several labels, and is a row for each.`);
    }
    seen.set(image, label);
  }
}

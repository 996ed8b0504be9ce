import { posix } from 'node:path';
import { at, explaining, groupBy, InputError, type LocalContent, range } from '@shiftwork/protocol';
import type { Dataset } from '../dataset';
import { openContent } from '../formats/open';
import { imageDataset, type ImageFile } from '../images/image-files';
import { partOf, samePart } from '../names';
import { memberOf, type Request } from '../request';
import { addCategories, noCategories, rowsOfPart, toColumns } from '../tables/categories';
import { openTable } from '../tables/open-table';
import { rolesOf } from '../tables/roles';
import { textOf } from '../tables/table';
import { warnOfLookalikes } from '../tables/table-dataset';
import type { Listing } from './listing';

const TABLE = /\.(csv|tsv)(\.gz)?$/i;

/** The table that lists a folder's images: the one under `labels`, or one that lies with them. */
export async function findManifest(request: Request, { root, others }: Listing) {
  const { file, labels, options } = request;
  if (labels || options.levels) {
    return labels;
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
      throw new InputError('It has no column of paths. Name it with "columns: {image: NAME}".');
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
    const isWholePart = roles.part === undefined && partOf(manifest.filename) !== undefined;
    const part = isWholePart ? undefined : request.options.part;
    const rows = rowsOfPart(categories, range(images.length), part);
    const columns = toColumns(categories, rows);
    warnOfLookalikes(request, columns);
    const chosen = rows.map((row) => at(images, row));
    return imageDataset(request, chosen, columns);
  });
}

/** A path may start at the manifest, or above or below the folder, and may lack its extension. */
function locator(images: ImageFile[], beside: string) {
  const bare = (path: string) => path.replace(/\.[a-z]{3,4}$/i, '');
  const byName = groupBy(images, ({ name }) => posix.basename(bare(name)));
  return (written: string, place: string): ImageFile => {
    const path = posix.normalize(written.replaceAll('\\', '/'));
    const spell = ({ name }: ImageFile) => (path === bare(path) ? bare(name) : name);
    const namesakes = byName.get(posix.basename(bare(path))) ?? [];
    const exact = namesakes.filter((image) => spell(image) === posix.join(beside, path));
    const matches =
      exact.length > 0 ? exact : namesakes.filter((image) => endAlike(spell(image), path));
    if (matches.length !== 1) {
      const fault = matches.length === 0 ? 'is not in the folder' : 'fits several images';
      throw new InputError(`${place}: "${written}" ${fault}. Give its path within the folder.`);
    }
    return at(matches, 0);
  };
}

function endAlike(first: string, second: string): boolean {
  return `/${first}`.endsWith(`/${second}`) || second.endsWith(`/${first}`);
}

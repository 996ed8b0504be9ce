import { hash, randomUUID } from 'node:crypto';
import { mkdir, readFile, rename, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { at, chunk, explaining, range, unlessMissing } from '@shiftwork/protocol';
import type { Columns, Dataset } from '../dataset';
import { cachedJson } from '../formats/cache';
import type { Request } from '../request';
import { decode, measure } from './decode';
import { fixedSides, type Sides } from './framing';
import type { ImageSize } from './image';

const AT_ONCE = 4;
const LARGEST_USUAL_SIDE = 224;

/** A PNG, JPEG or the like, wherever it is kept. */
export interface ImageFile {
  /** What errors call it. */
  name: string;
  /** Its place among all images of the file or folder, whichever are selected. */
  index: number;
  /** Within its folder, if it is a file of its own. */
  path?: string;
  read(): Promise<Buffer>;
}

/** An image is decoded when its row is first read, and then kept on disk at that size. */
export async function imageDataset(request: Request, images: ImageFile[], columns: Columns) {
  const { name, file, options } = request;
  const sizes = await measureAll(request, images);
  const readAt = async (rows: readonly number[], size: ImageSize) => {
    const length = size.channels * size.height * size.width;
    const values = new Float32Array(rows.length * length);
    await inBatches(range(rows.length), async (position) => {
      const row = at(rows, position);
      const bytes = await pixelsOf(request, at(images, row), at(sizes, row), size);
      values.set(bytes, position * length);
    });
    return values.map((byte) => byte / 255);
  };
  const fixed = fixedSides(options);
  const channels = options.channels ?? (sizes.some((size) => size.channels === 3) ? 3 : 1);
  const { height, width } = fixed ?? usualSides(sizes);
  return {
    name,
    columns,
    length: images.length,
    shape: [channels, height, width],
    originOf: (row) => ({
      file: file.sha256,
      row: at(images, row).index,
      path: at(images, row).path,
    }),
    read: (rows) => readAt(rows, { channels, height, width }),
    ...(!fixed && { readAt }),
  } satisfies Dataset;
}

function measureAll({ file, cacheFolder }: Request, images: ImageFile[]): Promise<ImageSize[]> {
  const selection = hash('sha1', images.map(({ index }) => index).join());
  return cachedJson(cacheFolder, `${file.sha256}-sizes1-${selection}`, () =>
    inBatches(images, (image) => explaining(image.name, async () => measure(await image.read()))),
  );
}

/** For when no model gives a size: the one that all share, or else a square of a typical side. */
function usualSides(sizes: ImageSize[]): Sides {
  const first = at(sizes, 0);
  if (sizes.every(({ height, width }) => height === first.height && width === first.width)) {
    return first;
  }
  const sides = Int32Array.from(sizes, ({ height, width }) => Math.min(height, width)).sort();
  const side = Math.min(at(sides, sides.length >> 1), LARGEST_USUAL_SIDE);
  return { height: side, width: side };
}

async function pixelsOf(request: Request, image: ImageFile, own: ImageSize, size: ImageSize) {
  const { name, file, options, cacheFolder } = request;
  const { channels, height, width } = size;
  const form = [channels, height, width, options.resize, options.crop].join('-');
  const path = join(cacheFolder, `${file.sha256}-pixels1-${form}`, String(image.index));
  const kept = await unlessMissing(readFile(path));
  if (kept?.length === channels * height * width) {
    return kept;
  }
  const bytes = await explaining(`${name} (${file.filename}): ${image.name}`, async () =>
    decode(await image.read(), own, options, size),
  );
  const draft = `${path}.draft-${randomUUID()}`;
  await mkdir(dirname(path), { recursive: true });
  await writeFile(draft, bytes);
  await rename(draft, path);
  return bytes;
}

async function inBatches<Item, Result>(items: Item[], work: (item: Item) => Promise<Result>) {
  const results: Result[] = [];
  for (const batch of chunk(items, AT_ONCE)) {
    results.push(...(await Promise.all(batch.map(work))));
  }
  return results;
}

import { type Dataset, openArrays, type Origin, rowsOf } from '@shiftwork/datasets';
import { formatShape } from '@shiftwork/engine';
import type { Context } from '@shiftwork/job-runtime';
import { readInput } from '@shiftwork/ml';
import { isArchive, readJson, type TextEncoder, unit, type Vector } from '@shiftwork/ml/clip';
import type { LocalContent } from '@shiftwork/spec';
import { at, explaining, InputError, lookUp } from '@shiftwork/util';
import { z } from 'zod';

/** The unit embeddings of some rows' captions. */
export type Captions = (rows: readonly number[]) => Promise<Vector[]>;

const writtenSchema = z.union([z.array(z.string()), z.record(z.string(), z.string())]);

/** Captions are listed for the whole file, so that no selection of its rows shifts them. */
function rowsInFile(origins: readonly Origin[], listed: number): number[] {
  if (new Set(origins.map(({ file }) => file)).size > 1) {
    const cure = 'Give the images as one file, or map their paths to captions';
    throw new InputError(`It is one list, but its images come from several files. ${cure}.`);
  }
  const beyond = origins.find(({ row }) => row >= listed);
  if (beyond) {
    const cure = 'Give one for every row of the file, selected or not';
    throw new InputError(`It has ${listed} captions, so row ${beyond.row} has none. ${cure}.`);
  }
  return origins.map(({ row }) => row);
}

function captionAt(byPath: Record<string, string>, { path }: Origin): string {
  if (path === undefined) {
    throw new InputError('It maps paths to captions, but its images are not files. Give a list.');
  }
  return lookUp(byPath, path) ?? '';
}

async function readWritten(file: LocalContent, origins: readonly Origin[]): Promise<string[]> {
  const written = writtenSchema.safeParse(await readJson(file)).data;
  if (!written) {
    throw new InputError('Write a list of captions, or a map such as {"cat/1.jpg": "A cat."}.');
  }
  const texts = Array.isArray(written)
    ? rowsInFile(origins, written.length).map((row) => at(written, row))
    : origins.map((origin) => captionAt(written, origin));
  const bare = origins.find((_, index) => at(texts, index).trim() === '');
  if (bare) {
    const cure = 'Caption every image, since the lack of one would change its score';
    throw new InputError(`It has no caption for ${bare.path ?? `row ${bare.row}`}. ${cure}.`);
  }
  return texts.map((text) => text.trim());
}

async function readReady(job: Context, file: LocalContent, origins: Origin[], width: number) {
  const embeddings = lookUp(await openArrays(file, job.files.cacheFolder), 'embeddings');
  if (embeddings?.shape.length !== 2 || embeddings.shape[1] !== width) {
    const found = embeddings ? `, not ${formatShape(embeddings.shape)}` : '';
    throw new InputError(`It needs the array "embeddings", of shape [rows, ${width}]${found}.`);
  }
  const inFile = rowsInFile(origins, embeddings.length);
  return (row: number): Vector => {
    const vector = unit(Array.from(embeddings.readRows([at(inFile, row)])));
    if (!vector.every(Number.isFinite)) {
      const fault = `Row ${at(inFile, row)} holds only zeros, NaN or infinity`;
      throw new InputError(`${fault}. Embed its caption again.`);
    }
    return vector;
  };
}

interface Request {
  source: string;
  /** Its place in the spec. */
  path: string;
  images: Dataset;
  encoder?: TextEncoder;
  width: number;
}

export function loadCaptions(job: Context, request: Request): Promise<Captions> {
  const { source, path, images, encoder, width } = request;
  const origins = rowsOf(images).map((row) => images.originOf(row));
  return readInput<Captions>(job.files, source, path, async (file, name) => {
    if (await isArchive(file)) {
      const vectorOf = await readReady(job, file, origins, width);
      return (rows) => explaining(name, () => rows.map(vectorOf));
    }
    const texts = await readWritten(file, origins);
    if (!encoder) {
      throw new InputError('It holds words. Add inputs.textEncoder and inputs.tokenizer.');
    }
    return async (rows) => (await encoder.embed(rows.map((row) => at(texts, row)))).map(unit);
  });
}

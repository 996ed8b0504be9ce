import { type Columns, type Dataset, rowsOf } from '@shiftwork/data';
import { floatsOf, type Shape } from '@shiftwork/engine';
import { fileOutput, type Row, tableOutput } from '@shiftwork/kit';
import { at, meanOf, type Summary } from '@shiftwork/protocol';
import { stackRows } from '../../adversarial/threat/rows';
import { datasetOutput } from '../dataset-output';
import { comparisonGrid, contactSheet, GRID_COLUMNS } from '../grids';
import type { Job, Picture } from './chunks';
import { type IndexHeader, writeIndexFile } from './index-file';
import { bitsOf, type Sampling } from './options';

/** What equal images score, in place of infinity. */
const HIGHEST_PSNR = 100;

export function psnrOf(image: Float32Array, original: Float32Array): number {
  const squares = image.reduce((sum, value, index) => sum + (value - at(original, index)) ** 2, 0);
  return Math.min(-10 * Math.log10(squares / image.length), HIGHEST_PSNR);
}

export interface Gallery {
  /** What the images are, such as "purified". */
  label: string;
  pictures: Picture[];
  shape: Shape;
  /** The images that they came from. */
  originals?: Dataset;
  columns: Columns;
  captions?: string[];
  /** Further cells of the table of results, for each image. */
  details?: Row[];
}

/** Writes the images, their grid and their table. Given originals, the summary has their PSNR. */
export async function writeGallery(job: Job, gallery: Gallery): Promise<Summary> {
  const { pictures, shape, originals, details } = gallery;
  const images = stackRows(
    pictures.map(({ pixels }) => pixels),
    shape,
  );
  await job.output('images', datasetOutput(images, gallery.columns));
  await job.output('examples', await gridOf(gallery, floatsOf(images)));

  const psnrs = originals ? await compare(pictures, originals) : [];
  const rows = pictures.map((_, index) => ({
    row: originals?.originOf(index).row ?? index,
    ...(originals && { psnr: psnrs[index] }),
    ...details?.[index],
  }));
  await job.output('results', tableOutput(rows));
  return originals ? { psnr: meanOf(psnrs) } : {};
}

async function compare(pictures: Picture[], originals: Dataset): Promise<number[]> {
  const psnrs: number[] = [];
  for (const [row, { pixels }] of pictures.entries()) {
    psnrs.push(psnrOf(pixels, await originals.read([row])));
  }
  return psnrs;
}

async function gridOf({ label, shape, originals, captions }: Gallery, images: Float32Array) {
  if (!originals) {
    return contactSheet(images, shape, captions);
  }
  const first = await originals.read(rowsOf(originals).slice(0, GRID_COLUMNS));
  return comparisonGrid(
    [
      { label: 'input', images: first },
      { label, images, captions },
    ],
    shape,
  );
}

interface Source {
  fingerprint: string;
  denoiser: { shape: Shape };
}

export async function writeIndices(
  job: Job,
  { fingerprint, denoiser }: Source,
  { steps, codebookSize, batchSize }: Sampling & { batchSize: number },
  pictures: Picture[],
  perImage: Pick<IndexHeader, 'labels' | 'tries'> = {},
): Promise<Summary> {
  const source = { denoiser: fingerprint, shape: [...denoiser.shape], seed: job.seed };
  const header = { ...source, steps, codebookSize, batchSize, count: pictures.length, ...perImage };
  const bytes = writeIndexFile(
    header,
    pictures.map(({ indices = [] }) => indices),
  );
  await job.output('indices', fileOutput('file', 'indices.swcb', bytes));
  return { bits: bitsOf(header), bytes: bytes.length };
}

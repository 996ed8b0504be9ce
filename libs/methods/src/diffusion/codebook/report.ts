import { type Columns, type Dataset, rowsOf } from '@shiftwork/datasets';
import { floatsOf, type Shape } from '@shiftwork/engine';
import { fileOutput, type Row, tableOutput } from '@shiftwork/job-runtime';
import * as ml from '@shiftwork/ml';
import type { Summary } from '@shiftwork/spec';
import { at, inTurn, meanOf } from '@shiftwork/util';
import type { Sampling } from '../algorithms/purifier';
import type { DrawnImage } from './drawing';
import { type IndexHeader, writeIndexFile } from './index-file';
import type { Job } from './kind';

/** What equal images score, in place of infinity. */
const HIGHEST_PSNR = 100;

function psnrOf(image: Float32Array, original: Float32Array): number {
  let squares = 0;
  for (let index = 0; index < image.length; index++) {
    squares += ((image[index] as number) - (original[index] as number)) ** 2;
  }
  return Math.min(-10 * Math.log10(squares / image.length), HIGHEST_PSNR);
}

/** The most that a set of indices can say about one image. */
export function bitsOf({ steps, codebookSize }: Sampling): number {
  return (steps - 1) * Math.log2(codebookSize);
}

export function stackImages(images: DrawnImage[], shape: Shape) {
  const rows = images.map(({ pixels }) => pixels);
  return ml.stackRows(rows, shape);
}

interface ImageReport {
  /** What the images are, such as "purified". */
  label: string;
  shape: Shape;
  /** The images that they came from. */
  originals?: Dataset;
  columns: Columns;
  captions?: string[];
  /** Further cells of the table of results, for each image. */
  details?: Row[];
}

/** Writes the images, their grid and their table. Given originals, the summary has their PSNR. */
export async function writeImages(
  job: Job,
  drawn: DrawnImage[],
  report: ImageReport,
): Promise<Summary> {
  const { label, shape, originals, captions, details } = report;
  const stacked = stackImages(drawn, shape);
  await job.output('images', ml.datasetOutput(stacked, report.columns));
  const images = floatsOf(stacked);
  if (!originals) {
    await job.output('examples', ml.contactSheet(images, shape, captions));
    await job.output('results', tableOutput(drawn.map((_, row) => ({ row, ...details?.[row] }))));
    return {};
  }

  const rows = rowsOf(originals);
  const inputs = { label: 'input', images: await originals.read(rows.slice(0, ml.GRID_COLUMNS)) };
  await job.output('examples', ml.comparisonGrid([inputs, { label, images, captions }], shape));
  const results = await inTurn(rows, async (row) => ({
    row: originals.originOf(row).row,
    psnr: psnrOf(at(drawn, row).pixels, await originals.read([row])),
    ...details?.[row],
  }));
  await job.output('results', tableOutput(results));
  return { psnr: meanOf(results.map(({ psnr }) => psnr)) };
}

export async function writeIndices(
  job: Job,
  { fingerprint, denoiser }: { fingerprint: string; denoiser: { shape: Shape } },
  { steps, codebookSize, batchSize }: Sampling & { batchSize: number },
  { images, normals }: { images: DrawnImage[]; normals: IndexHeader['normals'] },
  perImage?: Pick<IndexHeader, 'labels' | 'tries'>,
): Promise<Summary> {
  const source = { denoiser: fingerprint, shape: [...denoiser.shape], seed: job.seed };
  const sizes = { steps, codebookSize, batchSize, count: images.length };
  const indices = images.map((image) => image.indices ?? []);
  const bytes = writeIndexFile({ ...source, ...sizes, normals, ...perImage }, indices);
  await job.output('indices', fileOutput('file', 'indices.swcb', bytes));
  return { bits: bitsOf(sizes), bytes: bytes.length };
}

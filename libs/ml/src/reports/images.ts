import { type ArrayData, type Column, type Columns, writeNpz } from '@shiftwork/datasets';
import { floatsOf, type Shape, type Tensor } from '@shiftwork/engine';
import { fileOutput, type GridRow, imagesOutput, type OutputDraft } from '@shiftwork/job-runtime';
import { at, InputError, productOf, range } from '@shiftwork/util';

export const GRID_COLUMNS = 10;
const MOST_LINES = 6;

function part({ label, images, captions }: GridRow, shape: Shape, line: number): GridRow {
  const size = productOf(shape);
  const [start, end] = [line * GRID_COLUMNS, (line + 1) * GRID_COLUMNS];
  return {
    label,
    images: images.subarray(start * size, end * size),
    captions: captions?.slice(start, end),
  };
}

/** The first images of a set, line after line. */
export function contactSheet(images: Float32Array, shape: Shape, captions?: string[]): OutputDraft {
  const lines = range(MOST_LINES).map((line) => part({ label: '', images, captions }, shape, line));
  const filledLines = lines.filter((line) => line.images.length > 0);
  return imagesOutput(filledLines, shape);
}

/** The first images of several sets, one set below another. */
export function comparisonGrid(sets: readonly GridRow[], shape: Shape): OutputDraft {
  const firstLines = sets.map((set) => part(set, shape, 0));
  return imagesOutput(firstLines, shape);
}

/** 1 GiB of floats. */
const MOST_NUMBERS = 2 ** 28;

/** A job keeps the images that it makes in memory until it ends. */
export function requireHoldable(count: number, shape: Shape): void {
  const most = Math.floor(MOST_NUMBERS / productOf(shape));
  if (count > most) {
    const fault = `One job holds at most ${most} images of ${shape.join('x')}, not ${count}`;
    throw new InputError(`${fault}. Split them over several jobs, as with "range".`);
  }
}

function valuesOf({ names, codes, named }: Column): ArrayData {
  const texts = Array.from(codes, (code) => at(names, code));
  return named ? texts : { shape: [codes.length], data: Float64Array.from(texts, Number) };
}

/** Pixels stay floats, since rounding them to bytes would undo a part of an attack. */
export function datasetOutput(images: Tensor, columns: Columns): OutputDraft {
  const { class: labels, client, domain } = columns;
  const arrays = {
    images: { shape: images.shape, data: floatsOf(images) },
    ...(labels && { labels: { shape: [labels.codes.length], data: classNumbers(labels) } }),
    ...(labels?.named && { classes: labels.names }),
    ...(client && { clients: valuesOf(client) }),
    ...(domain && { domains: valuesOf(domain) }),
  };
  return fileOutput('dataset', 'images.npz', writeNpz(arrays));
}

function classNumbers({ names, codes, named }: Column): Int32Array {
  return named ? codes : codes.map((code) => Number(at(names, code)));
}

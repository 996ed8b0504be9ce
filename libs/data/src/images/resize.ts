import { at, range, sumOf } from '@shiftwork/protocol';
import type { Dataset } from '../dataset';
import { atImageSize, transformRows } from '../views';
import { drawImage, type Image, imageSizeOf, pixelAt } from './image';

const FILTERS = {
  bilinear: { reach: 1, weigh: (distance: number) => Math.max(0, 1 - Math.abs(distance)) },
  box: { reach: 0.5, weigh: (distance: number) => (distance > -0.5 && distance <= 0.5 ? 1 : 0) },
};

type Filter = keyof typeof FILTERS;

/** The source pixels that make up one pixel of the result, along one axis. */
interface Blend {
  start: number;
  weights: number[];
}

/** Resamples as Pillow and torchvision do: the filter widens when shrinking, against aliasing. */
export function resize(image: Image, height: number, width: number, filter: Filter = 'bilinear') {
  const columns = blendsOf(image.width, width, filter);
  const rows = blendsOf(image.height, height, filter);
  const narrowed = drawImage({ ...image, width }, (channel, y, x) =>
    mix(at(columns, x), (column) => pixelAt(image, channel, y, column)),
  );
  return drawImage({ ...narrowed, height }, (channel, y, x) =>
    mix(at(rows, y), (row) => pixelAt(narrowed, channel, row, x)),
  );
}

export function resizeImages(dataset: Dataset, height: number, width: number): Dataset {
  const size = imageSizeOf(dataset);
  if (dataset.readAt) {
    return atImageSize(dataset, { ...size, height, width });
  }
  const shape = [size.channels, height, width];
  return transformRows(
    dataset,
    shape,
    (values) => resize({ ...size, values }, height, width).values,
  );
}

function blendsOf(from: number, to: number, filter: Filter): Blend[] {
  const { reach, weigh } = FILTERS[filter];
  const stretch = Math.max(1, from / to);
  return range(to).map((position) => {
    const center = ((position + 0.5) * from) / to;
    const start = Math.max(0, Math.floor(center - reach * stretch + 0.5));
    const end = Math.min(from, Math.floor(center + reach * stretch + 0.5));
    const weights = range(end - start).map((tap) => weigh((start + tap + 0.5 - center) / stretch));
    const total = sumOf(weights);
    return { start, weights: weights.map((weight) => weight / total) };
  });
}

function mix({ start, weights }: Blend, valueAt: (position: number) => number): number {
  let sum = 0;
  for (let tap = 0; tap < weights.length; tap++) {
    sum += (weights[tap] as number) * valueAt(start + tap);
  }
  return sum;
}

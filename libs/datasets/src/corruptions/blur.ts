import { floatsOf, type Tensor } from '@shiftwork/engine';
import type { Random } from '@shiftwork/random';
import { range } from '@shiftwork/util';
import { average, gaussianBlur, mirror, streak } from '../images/filters';
import { sidesOf } from '../images/formula';
import { zoom } from '../images/warp';
import { graded, plus, times, toEightBits } from './corruption';

export const plainBlur = graded(
  {
    cifar: [0.4, 0.6, 0.7, 0.8, 1],
    imagenet: [1, 2, 3, 4, 6],
  },
  (image, deviation) => gaussianBlur(image, deviation),
);

export const defocusBlur = graded(
  {
    cifar: [
      { radius: 0.3, softness: 0.4 },
      { radius: 0.4, softness: 0.5 },
      { radius: 0.5, softness: 0.6 },
      { radius: 1, softness: 0.2 },
      { radius: 1.5, softness: 0.1 },
    ],
    imagenet: [
      { radius: 3, softness: 0.1 },
      { radius: 4, softness: 0.5 },
      { radius: 6, softness: 0.5 },
      { radius: 8, softness: 0.5 },
      { radius: 10, softness: 0.5 },
    ],
  },
  (image, { radius, softness }) => {
    const edge = { radius: radius > 8 ? 2 : 1, border: mirror };
    return gaussianBlur(overDisc(image, radius), softness, edge);
  },
);

function overDisc(image: Tensor, radius: number): Tensor {
  const reach = Math.floor(radius);
  const offsets = range(2 * reach + 1).map((index) => index - reach);
  const square = offsets.flatMap((dy) => offsets.map((dx) => ({ dy, dx, weight: 1 })));
  const disc = square.filter(({ dy, dx }) => Math.hypot(dy, dx) <= radius);
  return average(image, disc, offsets.length, mirror);
}

export const glassBlur = graded(
  {
    cifar: [
      { deviation: 0.05, reach: 1, sweeps: 1 },
      { deviation: 0.25, reach: 1, sweeps: 1 },
      { deviation: 0.4, reach: 1, sweeps: 1 },
      { deviation: 0.25, reach: 1, sweeps: 2 },
      { deviation: 0.4, reach: 1, sweeps: 2 },
    ],
    imagenet: [
      { deviation: 0.7, reach: 1, sweeps: 2 },
      { deviation: 0.9, reach: 2, sweeps: 1 },
      { deviation: 1, reach: 2, sweeps: 3 },
      { deviation: 1.1, reach: 3, sweeps: 2 },
      { deviation: 1.5, reach: 4, sweeps: 2 },
    ],
  },
  (image, { deviation, reach, sweeps }, random) => {
    const frosted = toEightBits(gaussianBlur(image, deviation));
    for (let sweep = 0; sweep < sweeps; sweep++) {
      scatterPixels(frosted, reach, random);
    }
    return gaussianBlur(frosted, deviation);
  },
);

/** In place: each pixel takes the colour of one nearby, more often above or to the left. */
function scatterPixels(image: Tensor, reach: number, random: Random): void {
  const [height, width] = sidesOf(image);
  const values = floatsOf(image);
  for (let y = height - reach; y > reach; y--) {
    for (let x = width - reach; x > reach; x--) {
      const dy = reach - 1 - random.integer(2 * reach);
      const dx = reach - 1 - random.integer(2 * reach);
      for (let index = y * width + x; index < values.length; index += height * width) {
        values[index] = values[index + dy * width + dx] as number;
      }
    }
  }
}

/** A one-sided Gaussian streak stands in for ImageMagick's. The two have not been compared. */
export const motionBlur = graded(
  {
    cifar: [
      { radius: 6, deviation: 1 },
      { radius: 6, deviation: 1.5 },
      { radius: 6, deviation: 2 },
      { radius: 8, deviation: 2 },
      { radius: 9, deviation: 2.5 },
    ],
    imagenet: [
      { radius: 10, deviation: 3 },
      { radius: 15, deviation: 5 },
      { radius: 15, deviation: 8 },
      { radius: 15, deviation: 12 },
      { radius: 20, deviation: 15 },
    ],
  },
  (image, { radius, deviation }, random) =>
    streak(image, radius, deviation, random.uniform(-45, 45)),
);

export const zoomBlur = graded(
  {
    cifar: [
      { zooms: 7, percent: 1 },
      { zooms: 12, percent: 1 },
      { zooms: 16, percent: 1 },
      { zooms: 21, percent: 1 },
      { zooms: 26, percent: 1 },
    ],
    imagenet: [
      { zooms: 12, percent: 1 },
      { zooms: 16, percent: 1 },
      { zooms: 11, percent: 2 },
      { zooms: 13, percent: 2 },
      { zooms: 11, percent: 3 },
    ],
  },
  (image, { zooms, percent }) => {
    const factors = range(zooms).map((step) => 1 + (step * percent) / 100);
    const total = factors.reduce((sum, factor) => plus(sum, zoom(image, factor)), image);
    return times(total, 1 / (zooms + 1));
  },
);

import { range, sumOf } from '@shiftwork/protocol';
import type { Random } from '@shiftwork/random';
import { average, gaussianBlur, streak, type Tap } from '../images/filters';
import { type Image, mapPixels, mirror, pixelAt } from '../images/image';
import { zoom } from '../images/warp';
import { graded, toEightBits } from './corruption';

export const plainBlur = graded([0.4, 0.6, 0.7, 0.8, 1], (image, deviation) =>
  gaussianBlur(image, deviation),
);

export const defocusBlur = graded(
  [
    { radius: 0.3, softness: 0.4 },
    { radius: 0.4, softness: 0.5 },
    { radius: 0.5, softness: 0.6 },
    { radius: 1, softness: 0.2 },
    { radius: 1.5, softness: 0.1 },
  ],
  (image, { radius, softness }) =>
    gaussianBlur(average(image, disc(radius), mirror), softness, { radius: 1, border: mirror }),
);

function disc(radius: number): Tap[] {
  const reach = Math.floor(radius);
  const offsets = range(2 * reach + 1).map((index) => index - reach);
  const square = offsets.flatMap((dy) => offsets.map((dx) => ({ dy, dx, weight: 1 })));
  return square.filter(({ dy, dx }) => Math.hypot(dy, dx) <= radius);
}

export const glassBlur = graded(
  [
    { deviation: 0.05, sweeps: 1 },
    { deviation: 0.25, sweeps: 1 },
    { deviation: 0.4, sweeps: 1 },
    { deviation: 0.25, sweeps: 2 },
    { deviation: 0.4, sweeps: 2 },
  ],
  (image, { deviation, sweeps }, random) => {
    const frosted = toEightBits(gaussianBlur(image, deviation));
    for (let sweep = 0; sweep < sweeps; sweep++) {
      scatterPixels(frosted, random);
    }
    return gaussianBlur(frosted, deviation);
  },
);

/** In place: each pixel takes the colour of itself or of a neighbour above or to the left. */
function scatterPixels(image: Image, random: Random): void {
  const { channels, height, width, values } = image;
  for (let y = height - 1; y >= 2; y--) {
    for (let x = width - 1; x >= 2; x--) {
      const sourceY = y - random.integer(2);
      const sourceX = x - random.integer(2);
      for (let channel = 0; channel < channels; channel++) {
        values[(channel * height + y) * width + x] = pixelAt(image, channel, sourceY, sourceX);
      }
    }
  }
}

export const motionBlur = graded(
  [
    { radius: 6, deviation: 1 },
    { radius: 6, deviation: 1.5 },
    { radius: 6, deviation: 2 },
    { radius: 8, deviation: 2 },
    { radius: 9, deviation: 2.5 },
  ],
  (image, { radius, deviation }, random) =>
    streak(image, radius, deviation, random.uniform(-45, 45)),
);

export const zoomBlur = graded([7, 12, 16, 21, 26], (image, zooms) => {
  const layers = [image, ...range(zooms).map((step) => zoom(image, 1 + step / 100))];
  const sumAt = (index: number) => sumOf(layers.map(({ values }) => values[index] as number));
  return mapPixels(image, (_, index) => sumAt(index) / layers.length);
});

import { range, sumOf } from '@shiftwork/protocol';
import { type Border, drawImage, type Image, pixelBeyond, repeatEdge } from './image';

export interface Tap {
  dy: number;
  dx: number;
  weight: number;
}

/** Each pixel becomes the weighted mean of the pixels at the taps' offsets. */
export function average(image: Image, taps: readonly Tap[], border: Border): Image {
  const total = sumOf(taps.map((tap) => tap.weight));
  return drawImage(image, (channel, y, x) => {
    let sum = 0;
    for (const { dy, dx, weight } of taps) {
      sum += weight * pixelBeyond(image, channel, y + dy, x + dx, border);
    }
    return sum / total;
  });
}

export function bell(distance: number, deviation: number): number {
  return Math.exp(-(distance ** 2) / (2 * deviation ** 2));
}

interface BlurOptions {
  /** Four deviations unless given, as in SciPy. */
  radius?: number;
  border?: Border;
}

export function gaussianBlur(image: Image, deviation: number, options: BlurOptions = {}): Image {
  const { radius = Math.round(4 * deviation), border = repeatEdge } = options;
  if (radius === 0) {
    return image;
  }
  const offsets = range(2 * radius + 1).map((index) => index - radius);
  const across = offsets.map((dx) => ({ dy: 0, dx, weight: bell(dx, deviation) }));
  const down = offsets.map((dy) => ({ dy, dx: 0, weight: bell(dy, deviation) }));
  return average(average(image, across, border), down, border);
}

/** Smears each pixel along one direction, as a moving camera does. */
export function streak(image: Image, radius: number, deviation: number, degrees: number): Image {
  const angle = (degrees * Math.PI) / 180;
  const taps = range(2 * radius + 1).map((distance) => ({
    dy: Math.round(distance * Math.sin(angle)),
    dx: Math.round(distance * Math.cos(angle)),
    weight: bell(distance, deviation),
  }));
  return average(image, taps, repeatEdge);
}

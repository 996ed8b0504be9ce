import { InputError } from '@shiftwork/protocol';
import type { Dataset, ImageSize } from '../dataset';

export type { ImageSize };

/** One image, a plane for each channel. */
export interface Image extends ImageSize {
  values: Float32Array;
}

export function imageSizeOf({ name, shape }: Pick<Dataset, 'name' | 'shape'>): ImageSize {
  const [channels, height, width] = shape;
  if (channels === undefined || height === undefined || width === undefined) {
    throw new InputError(
      `${name} holds rows of ${shape.join('x')} numbers, but images are needed.`,
    );
  }
  return { channels, height, width };
}

export function drawImage(
  { channels, height, width }: ImageSize,
  valueAt: (channel: number, y: number, x: number) => number,
): Image {
  const values = new Float32Array(channels * height * width);
  let index = 0;
  for (let channel = 0; channel < channels; channel++) {
    for (let y = 0; y < height; y++) {
      for (let x = 0; x < width; x++) {
        values[index++] = valueAt(channel, y, x);
      }
    }
  }
  return { channels, height, width, values };
}

export function mapPixels(image: Image, convert: (value: number, index: number) => number): Image {
  return { ...image, values: image.values.map(convert) };
}

export function pixelAt(image: Image, channel: number, y: number, x: number): number {
  return image.values[(channel * image.height + y) * image.width + x] as number;
}

/** Maps a position outside an axis of the given size to one inside. */
export type Border = (position: number, size: number) => number;

/** aaa|abc|ccc */
export const repeatEdge: Border = (position, size) => Math.min(Math.max(position, 0), size - 1);

/** cb|abc|ba */
export const mirror: Border = (position, size) => {
  const period = Math.max(1, 2 * size - 2);
  const phase = Math.abs(position) % period;
  return phase < size ? phase : period - phase;
};

export function pixelBeyond(image: Image, channel: number, y: number, x: number, border: Border) {
  return pixelAt(image, channel, border(y, image.height), border(x, image.width));
}

export function clamp(value: number): number {
  return Math.min(Math.max(value, 0), 1);
}

export function greyAt(image: Image, y: number, x: number): number {
  const first = pixelAt(image, 0, y, x);
  if (image.channels < 3) {
    return first;
  }
  return 0.299 * first + 0.587 * pixelAt(image, 1, y, x) + 0.114 * pixelAt(image, 2, y, x);
}

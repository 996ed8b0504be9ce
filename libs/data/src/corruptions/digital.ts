import { at } from '@shiftwork/protocol';
import type { Random } from '@shiftwork/random';
import { gaussianBlur } from '../images/filters';
import { drawImage, type Image, mirror, pixelAt } from '../images/image';
import { resize } from '../images/resize';
import { warp } from '../images/warp';
import { graded, toByte } from './corruption';

/** Lengths are shares of the image's side. */
export const elasticTransform = graded(
  [
    { reach: 0, smoothness: 0, skew: 0.08 },
    { reach: 0.05, smoothness: 0.2, skew: 0.07 },
    { reach: 0.08, smoothness: 0.06, skew: 0.06 },
    { reach: 0.1, smoothness: 0.04, skew: 0.05 },
    { reach: 0.1, smoothness: 0.03, skew: 0.03 },
  ],
  (image, { reach, smoothness, skew }, random) => {
    const side = Math.min(image.height, image.width);
    const skewed = randomAffine(image, skew * side, random);
    const noise = drawImage({ ...image, channels: 2 }, () => random.uniform(-1, 1));
    const radius = Math.round(3 * smoothness * side);
    const field = gaussianBlur(noise, smoothness * side, { radius, border: mirror });
    const shift = (axis: number, y: number, x: number) => reach * side * pixelAt(field, axis, y, x);
    return warp(skewed, (y, x) => [y + shift(0, y, x), x + shift(1, y, x)], mirror);
  },
);

/** The map that moves three corners of a central square by up to `limit` in each coordinate. */
function randomAffine(image: Image, limit: number, random: Random): Image {
  const half = Math.max(1, Math.floor(Math.min(image.height, image.width) / 3));
  const top = Math.floor(image.height / 2) - half;
  const left = Math.floor(image.width / 2) - half;
  const moved = (y: number, x: number) => ({
    y: y + random.uniform(-limit, limit),
    x: x + random.uniform(-limit, limit),
  });
  const topLeft = moved(top, left);
  const topRight = moved(top, left + 2 * half);
  const bottomRight = moved(top + 2 * half, left + 2 * half);
  const across = difference(topRight, topLeft);
  const down = difference(bottomRight, topRight);
  const scale = (2 * half) / cross(down, across);
  const sourceOf = (y: number, x: number): [number, number] => {
    const offset = difference({ y, x }, topLeft);
    return [top + scale * cross(offset, across), left + scale * cross(down, offset)];
  };
  return warp(image, sourceOf, mirror);
}

interface Point {
  y: number;
  x: number;
}

function difference(first: Point, second: Point): Point {
  return { y: first.y - second.y, x: first.x - second.x };
}

function cross(first: Point, second: Point): number {
  return first.y * second.x - first.x * second.y;
}

export const pixelate = graded([0.95, 0.9, 0.85, 0.75, 0.65], (image, share) => {
  const shrink = (size: number) => Math.max(1, Math.floor(size * share));
  const small = resize(image, shrink(image.height), shrink(image.width), 'box');
  return resize(small, image.height, image.width, 'box');
});

export const jpegCompression = graded([80, 65, 58, 50, 40], throughJpeg);

export async function throughJpeg(image: Image, quality: number): Promise<Image> {
  const { default: sharp } = await import('sharp');
  const { height, width } = image;
  const raw = { height, width, channels: 3 } as const;
  const jpeg = await sharp(interleave(image), { raw }).jpeg({ quality }).toBuffer();
  const decoded = await sharp(jpeg).raw().toBuffer();
  return drawImage(image, (channel, y, x) => at(decoded, (y * width + x) * 3 + channel) / 255);
}

/** As RGB bytes, pixel by pixel. */
function interleave({ channels, height, width, values }: Image): Uint8Array {
  const pixels = height * width;
  return new Uint8Array(3 * pixels).map((_, index) => {
    const channel = (index % 3) % channels;
    return toByte(at(values, channel * pixels + Math.floor(index / 3)));
  });
}

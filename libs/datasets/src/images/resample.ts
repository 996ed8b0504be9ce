import { InputError, LIMITS } from '@shiftwork/util';
import type { Frame, Sides } from '../dataset';

// Resizing to the very bytes that Pillow 12 gives, which pretrained models were trained on. libvips
// comes no closer than several levels: it has other borders, and places pixels otherwise.

/** The engine has these too, but is too large for each decoding thread to load. */
const FILTERS = {
  bilinear: { radius: 1, weigh: (d: number) => 1 - d },
  bicubic: {
    radius: 2,
    weigh: (d: number) => (d < 1 ? (1.5 * d - 2.5) * d * d + 1 : 2 - (((d - 5) * d + 8) * d) / 2),
  },
};

/** Weights are whole numbers out of 2 to this power. */
const BITS = 22;
const HALF = 1 << (BITS - 1);

/** Each new pixel along an axis is a weighted sum of `count` old ones, from its start on. */
interface Taps {
  count: number;
  starts: Int32Array;
  weights: Int32Array;
}

/** Scales RGB pixels and cuts the target from them. Only the target's pixels are computed. */
export function resample(pixels: Uint8Array, own: Sides, frame: Frame): Uint8Array {
  const { scaled, filter, top, left, target } = frame;
  const across = tapsOf(filter, own.width, scaled.width, left, target.width);
  const down = tapsOf(filter, own.height, scaled.height, top, target.height);
  const first = down.starts[0] as number;
  const end = (down.starts.at(-1) as number) + down.count;
  if (Math.max(end - first, target.height) * target.width > LIMITS.imagePixels) {
    const fault = `While it is resized, it passes ${LIMITS.imagePixels} pixels`;
    throw new InputError(`${fault}. Crop it, or choose a smaller size.`);
  }
  const lines = pixels.subarray(3 * own.width * first, 3 * own.width * end);
  const columns = blend(lines, own.width, across);
  const starts = down.starts.map((start) => start - first);
  return blend(columns, end - first, { ...down, starts });
}

/** For `length` pixels from `offset` on, of an axis that is scaled from one size to another. */
function tapsOf(filter: Frame['filter'], from: number, to: number, offset: number, length: number) {
  const { radius, weigh } = FILTERS[filter];
  const scale = from / to;
  // The filter widens when an image shrinks, against aliasing.
  const stretch = Math.max(1, scale);
  const count = Math.min(from, Math.ceil(2 * radius * stretch));
  const taps = { count, starts: new Int32Array(length), weights: new Int32Array(length * count) };
  const shares = new Float64Array(count);
  for (let pixel = 0; pixel < length; pixel++) {
    const centre = (offset + pixel + 0.5) * scale;
    const start = Math.min(Math.max(0, Math.floor(centre - radius * stretch + 0.5)), from - count);
    taps.starts[pixel] = start;
    let total = 0;
    for (let tap = 0; tap < count; tap++) {
      const distance = Math.abs(start + tap - centre + 0.5) / stretch;
      shares[tap] = distance < radius ? weigh(distance) : 0;
      total += shares[tap] as number;
    }
    for (let tap = 0; tap < count; tap++) {
      taps.weights[pixel * count + tap] = Math.round(((shares[tap] as number) / total) * 2 ** BITS);
    }
  }
  return taps;
}

function blend(source: Uint8Array, width: number, taps: Taps): Uint8Array {
  return (taps.count === 3 ? blendThree : blendAndTranspose)(source, width, taps);
}

/** Resamples each line into a column, so that a second call does the other axis. */
function blendAndTranspose(source: Uint8Array, width: number, { count, starts, weights }: Taps) {
  const result = new Uint8ClampedArray((source.length / width) * starts.length);
  for (let pixel = 0, to = 0; pixel < starts.length; pixel++) {
    const firstTap = pixel * count;
    const endTap = firstTap + count;
    for (let start = 3 * (starts[pixel] as number); start < source.length; start += 3 * width) {
      let red = HALF;
      let green = HALF;
      let blue = HALF;
      // `imul` and `| 0` make the compiler keep to 32-bit integers.
      for (let tap = firstTap, from = start; tap < endTap; tap++, from += 3) {
        const weight = weights[tap] as number;
        red = (red + Math.imul(weight, source[from] as number)) | 0;
        green = (green + Math.imul(weight, source[from + 1] as number)) | 0;
        blue = (blue + Math.imul(weight, source[from + 2] as number)) | 0;
      }
      result[to++] = red >> BITS;
      result[to++] = green >> BITS;
      result[to++] = blue >> BITS;
    }
  }
  return new Uint8Array(result.buffer);
}

/** The same, a third faster, for the three taps that take ImageNet's usual 375 pixels to 256. */
function blendThree(source: Uint8Array, width: number, { starts, weights }: Taps) {
  const result = new Uint8ClampedArray((source.length / width) * starts.length);
  for (let pixel = 0, to = 0; pixel < starts.length; pixel++) {
    const first = weights[3 * pixel] as number;
    const second = weights[3 * pixel + 1] as number;
    const third = weights[3 * pixel + 2] as number;
    for (let from = 3 * (starts[pixel] as number); from < source.length; from += 3 * width) {
      result[to++] = sumOfThree(source, from, first, second, third);
      result[to++] = sumOfThree(source, from + 1, first, second, third);
      result[to++] = sumOfThree(source, from + 2, first, second, third);
    }
  }
  return new Uint8Array(result.buffer);
}

function sumOfThree(
  source: Uint8Array,
  from: number,
  first: number,
  second: number,
  third: number,
) {
  const sum =
    Math.imul(first, source[from] as number) +
    Math.imul(second, source[from + 3] as number) +
    Math.imul(third, source[from + 6] as number);
  return (sum + HALF) >> BITS;
}

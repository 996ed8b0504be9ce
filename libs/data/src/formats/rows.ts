import { at, chunk, InputError, productOf, range } from '@shiftwork/protocol';
import type { Dataset } from '../dataset';
import type { ArrayFile } from './array-file';
import { isText } from './elements';

const CHANNEL_COUNTS = [1, 3];
const ELEMENTS_PER_SCAN = 1 << 22;

/** An array as rows of features, or as images in [0, 1] with their channels first. */
export function asRows(array: ArrayFile): Pick<Dataset, 'length' | 'shape' | 'read'> {
  if (isText(array.type) || array.shape.length < 2 || productOf(array.shape) === 0) {
    throw new InputError(
      `Its array of shape [${array.shape.join(', ')}] holds no rows of numbers. Give images or features.`,
    );
  }
  const { shape, channelsLast } = layoutOf(array.shape.slice(1));
  const divisor = divisorOf(array, shape.length === 3);
  const read = (rows: readonly number[]) => {
    const stored = array.readRows(rows);
    const values = channelsLast ? toChannelsFirst(stored, shape) : new Float32Array(stored);
    return Promise.resolve(divide(values, divisor));
  };
  return { length: array.length, shape, read };
}

function layoutOf(stored: number[]): { shape: number[]; channelsLast: boolean } {
  const [first = 0, second = 0, third = 0] = stored;
  if (stored.length === 1) {
    return { shape: stored, channelsLast: false };
  }
  if (stored.length === 2) {
    return { shape: [1, ...stored], channelsLast: false };
  }
  if (stored.length === 3 && CHANNEL_COUNTS.includes(first)) {
    return { shape: stored, channelsLast: false };
  }
  if (stored.length === 3 && CHANNEL_COUNTS.includes(third)) {
    return { shape: [third, first, second], channelsLast: true };
  }
  const fault = `Its rows of shape [${stored.join(', ')}] are not images of 1 or 3 channels`;
  throw new InputError(`${fault}. Save them as [rows, height, width, channels].`);
}

/** For images, the value that stands for full brightness. Features stay as they are. */
function divisorOf(array: ArrayFile, areImages: boolean): number {
  if (array.type.kind === 'u' && array.type.bytes === 1) {
    return areImages ? 255 : 1;
  }
  const extent = extentOf(array);
  return areImages ? whiteOf(extent) : 1;
}

interface Extent {
  lowest: number;
  highest: number;
}

function whiteOf({ lowest, highest }: Extent): number {
  // Resampled images overshoot a little.
  if (lowest >= -0.01 && highest <= 255.5) {
    return highest <= 1.01 ? 1 : 255;
  }
  const fault = `Its pixels run from ${lowest} to ${highest}, not from 0 to 1 or 0 to 255`;
  throw new InputError(`${fault}. Save them unnormalised, and give "mean" and "std" to the model.`);
}

/** Refuses NaN and infinity, which would otherwise show only as a loss that is not a number. */
function extentOf(array: ArrayFile): Extent {
  let lowest = Infinity;
  let highest = -Infinity;
  const rowSize = productOf(array.shape.slice(1));
  const rowsPerScan = Math.ceil(ELEMENTS_PER_SCAN / rowSize);
  for (const rows of chunk(range(array.length), rowsPerScan)) {
    const values = array.readRows(rows);
    for (let index = 0; index < values.length; index++) {
      const value = values[index] as number;
      if (!Number.isFinite(value)) {
        const row = at(rows, Math.floor(index / rowSize));
        throw new InputError(`Its row ${row} holds ${value}. Fill in or remove such values.`);
      }
      lowest = Math.min(lowest, value);
      highest = Math.max(highest, value);
    }
  }
  return { lowest, highest };
}

function toChannelsFirst(stored: ArrayLike<number>, shape: number[]): Float32Array {
  const channels = at(shape, 0);
  const pixels = productOf(shape.slice(1));
  const values = new Float32Array(stored.length);
  for (let start = 0; start < stored.length; start += channels * pixels) {
    for (let channel = 0; channel < channels; channel++) {
      for (let pixel = 0; pixel < pixels; pixel++) {
        const value = stored[start + pixel * channels + channel] as number;
        values[start + channel * pixels + pixel] = value;
      }
    }
  }
  return values;
}

function divide(values: Float32Array, divisor: number): Float32Array {
  for (let index = 0; index < values.length; index++) {
    values[index] = (values[index] as number) / divisor;
  }
  return values;
}

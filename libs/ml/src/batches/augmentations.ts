import { type Dataset, type ImageSize, imageSizeOf } from '@shiftwork/datasets';
import * as ops from '@shiftwork/engine';
import type { Tensor } from '@shiftwork/engine';
import type { Random } from '@shiftwork/random';
import { count, family, methodDefiner, positiveFraction } from '@shiftwork/spec';
import { jit } from '../functional/jit';
import { readInputs } from './batches';
import { type AxisWarp, warpImages } from './warp';

type Warp = [vertical: AxisWarp, horizontal: AxisWarp];

/** `random` should be keyed by the epoch, so that each pass sees other variants. */
const defineAugmentation = methodDefiner<{ dataset: Dataset; random: Random }, Dataset>();

const padding = count.default(4).describe('The furthest shift, in pixels.');

const none = defineAugmentation({
  name: 'none',
  description: 'Rows are used as they are.',
  options: {},
  create: (_, { dataset }) => dataset,
});

const flip = defineAugmentation({
  name: 'flip',
  description: 'Half of the images are mirrored left to right.',
  options: {},
  create: (_, { dataset, random }) =>
    vary(dataset, random, (size, draws) => mirrorAtRandom([shifted(0), shifted(0)], size, draws)),
});

const crop = defineAugmentation({
  name: 'crop',
  description: 'Images are padded with black, and cropped to their size at a random place.',
  options: { padding },
  create: (options, { dataset, random }) =>
    vary(dataset, random, (_, draws) => shiftAtRandom(options.padding, draws)),
});

const cropFlip = defineAugmentation({
  name: 'crop-flip',
  description: 'Both crop and flip: the usual recipe for CIFAR.',
  options: { padding },
  create: (options, { dataset, random }) =>
    vary(dataset, random, (size, draws) =>
      mirrorAtRandom(shiftAtRandom(options.padding, draws), size, draws),
    ),
});

const resizedCrop = defineAugmentation({
  name: 'resized-crop',
  description: "A random part of each image is enlarged to the whole: CLIP's recipe.",
  options: {
    area: positiveFraction
      .default(0.9)
      .describe("The smallest share of the image's area that is kept."),
  },
  create: ({ area }, { dataset, random }) =>
    vary(dataset, random, (size, draws) => enlargeAtRandom(size, area, draws)),
});

export const augmentations = family([none, flip, crop, cropFlip, resizedCrop]);

function shifted(pixels: number): AxisWarp {
  return [pixels, 1, -Infinity, Infinity];
}

function shiftAtRandom(furthest: number, random: Random): Warp {
  const draw = () => shifted(random.integer(2 * furthest + 1) - furthest);
  return [draw(), draw()];
}

function mirrorAtRandom([vertical, horizontal]: Warp, { width }: ImageSize, random: Random): Warp {
  const [start, step, ...bounds] = horizontal;
  const mirrored: AxisWarp = [start + (width - 1) * step, -step, ...bounds];
  return [vertical, random.chance(0.5) ? horizontal : mirrored];
}

/** The part has the image's own proportions. */
function enlargeAtRandom({ height, width }: ImageSize, smallestArea: number, random: Random): Warp {
  const scale = Math.sqrt(random.uniform(smallestArea, 1));
  const draw = (length: number): AxisWarp => {
    const corner = random.uniform(0, (1 - scale) * length);
    return [corner + (scale - 1) / 2, scale, 0, length - 1];
  };
  return [draw(height), draw(width)];
}

/** An augmented data set as its two parts, for a device that joins them itself. */
export interface Augmented {
  source: Dataset;
  warpsOf(rows: readonly number[]): Tensor;
}

const parts = new WeakMap<Dataset, Augmented>();

export function augmentedParts(dataset: Dataset): Augmented | undefined {
  return parts.get(dataset);
}

/** For rows that are read without a `Loader`. */
const cpu = new ops.Device();
const warp = jit(cpu, warpImages);

function vary(source: Dataset, random: Random, draw: (size: ImageSize, draws: Random) => Warp) {
  const size = imageSizeOf(source);
  const warpsOf = (rows: readonly number[]) =>
    ops.tensor(rows.map((row) => draw(size, random.fork(row))).flat(2), [rows.length, 2, 4]);
  const read = async (rows: readonly number[]) => {
    const images = await readInputs(source, rows);
    return ops.floatsOf(await cpu.scope(() => cpu.read(warp(images, warpsOf(rows)))));
  };
  const varied: Dataset = { ...source, read, readAt: undefined };
  parts.set(varied, { source, warpsOf });
  return varied;
}

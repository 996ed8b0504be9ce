import {
  type Dataset,
  drawImage,
  type Image,
  imageSizeOf,
  pixelAt,
  repeatEdge,
  transformRows,
  warp,
} from '@shiftwork/data';
import { count, family, methodDefiner, numeric } from '@shiftwork/protocol';
import type { Random } from '@shiftwork/random';
import { z } from 'zod';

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
  create: (_, { dataset, random }) => vary(dataset, random, mirrorAtRandom),
});

const crop = defineAugmentation({
  name: 'crop',
  description: 'Images are padded with black, and cropped to their size at a random place.',
  options: { padding },
  create: (options, { dataset, random }) =>
    vary(dataset, random, (image, draws) => shiftAtRandom(image, options.padding, draws)),
});

const cropFlip = defineAugmentation({
  name: 'crop-flip',
  description: 'Both crop and flip: the usual recipe for CIFAR.',
  options: { padding },
  create: (options, { dataset, random }) =>
    vary(dataset, random, (image, draws) =>
      mirrorAtRandom(shiftAtRandom(image, options.padding, draws), draws),
    ),
});

const resizedCrop = defineAugmentation({
  name: 'resized-crop',
  description: "A random part of each image is enlarged to the whole: CLIP's recipe.",
  options: {
    area: numeric(z.number().positive().max(1))
      .default(0.9)
      .describe("The smallest share of the image's area that is kept."),
  },
  create: ({ area }, { dataset, random }) =>
    vary(dataset, random, (image, draws) => enlargeAtRandom(image, area, draws)),
});

export const augmentations = family([none, flip, crop, cropFlip, resizedCrop]);

function vary(dataset: Dataset, random: Random, change: (image: Image, draws: Random) => Image) {
  const size = imageSizeOf(dataset);
  const transform = (values: Float32Array, row: number) =>
    change({ ...size, values }, random.fork(row)).values;
  return transformRows(dataset, dataset.shape, transform);
}

function mirrorAtRandom(image: Image, random: Random): Image {
  if (random.chance(0.5)) {
    return image;
  }
  return drawImage(image, (channel, y, x) => pixelAt(image, channel, y, image.width - 1 - x));
}

function shiftAtRandom(image: Image, furthest: number, random: Random): Image {
  const down = random.integer(2 * furthest + 1) - furthest;
  const right = random.integer(2 * furthest + 1) - furthest;
  const isInside = (y: number, x: number) =>
    y >= 0 && y < image.height && x >= 0 && x < image.width;
  return drawImage(image, (channel, y, x) =>
    isInside(y + down, x + right) ? pixelAt(image, channel, y + down, x + right) : 0,
  );
}

/** The part has the image's own proportions. */
function enlargeAtRandom(image: Image, smallestArea: number, random: Random): Image {
  const scale = Math.sqrt(random.uniform(smallestArea, 1));
  const top = random.uniform(0, (1 - scale) * image.height);
  const left = random.uniform(0, (1 - scale) * image.width);
  const within = (position: number) => (position + 0.5) * scale - 0.5;
  return warp(image, (y, x) => [top + within(y), left + within(x)], repeatEdge);
}

import { InputError } from '@shiftwork/protocol';
import type { Dataset } from '../dataset';
import type { ReadOptions } from '../request';
import { transformRows } from '../views';
import { drawImage, greyAt, type Image, type ImageSize, imageSizeOf, pixelAt } from './image';
import { resize } from './resize';

export type Framing = Pick<ReadOptions, 'resize' | 'crop' | 'channels'>;
export type Sides = Pick<ImageSize, 'height' | 'width'>;

function sidesOf(size: number | [number, number]): Sides {
  const [height, width] = typeof size === 'number' ? [size, size] : size;
  return { height, width };
}

/** The size that the spec gives its images. Without one, the model's applies. */
export function fixedSides({ resize: scaled, crop }: Framing): Sides | undefined {
  const size = crop || scaled;
  return size === undefined || size === true ? undefined : sidesOf(size);
}

/** The size to which an image is scaled, before the target is cut from its middle. */
export function scaledSides(image: Sides, { resize: scaled, crop }: Framing, target: Sides): Sides {
  if (Array.isArray(scaled)) {
    return sidesOf(scaled);
  }
  if (scaled !== undefined) {
    return scaleBy(image, scaled / Math.min(image.height, image.width));
  }
  if (crop === true) {
    return scaleBy(image, Math.max(target.height / image.height, target.width / image.width));
  }
  return crop ? image : target;
}

/** Rounds down, as torchvision does. The margin keeps a side that comes out whole. */
function scaleBy({ height, width }: Sides, factor: number): Sides {
  return { height: Math.floor(height * factor + 1e-6), width: Math.floor(width * factor + 1e-6) };
}

export function frame(image: Image, scaled: Sides, target: ImageSize): Image {
  if (scaled.height < target.height || scaled.width < target.width) {
    const sizes = `${scaled.height}x${scaled.width} has no crop of ${target.height}x${target.width}`;
    throw new InputError(`An image of ${sizes}. Give a "resize" that is at least as large.`);
  }
  const isScaled = image.height === scaled.height && image.width === scaled.width;
  const source = isScaled ? image : resize(image, scaled.height, scaled.width);
  const top = halfOf(scaled.height - target.height);
  const left = halfOf(scaled.width - target.width);
  return drawImage(target, (channel, y, x) =>
    target.channels === source.channels
      ? pixelAt(source, channel, top + y, left + x)
      : greyAt(source, top + y, left + x),
  );
}

/** Halves go to the even number, as in torchvision's centre crop. */
function halfOf(margin: number): number {
  return margin % 4 === 3 ? Math.ceil(margin / 2) : Math.floor(margin / 2);
}

/** Applies the spec's `resize`, `crop` and `channels` to images that are stored as arrays. */
export function frameImages(dataset: Dataset, framing: Framing): Dataset {
  if (!framing.resize && !framing.crop && !framing.channels) {
    return dataset;
  }
  const stored = imageSizeOf(dataset);
  const atSize = (size: ImageSize) =>
    transformRows(dataset, [size.channels, size.height, size.width], (values) => {
      return frame({ ...stored, values }, scaledSides(stored, framing, size), size).values;
    });
  const fixed = fixedSides(framing);
  const framed = atSize({ ...stored, channels: framing.channels ?? stored.channels, ...fixed });
  return fixed ? framed : { ...framed, readAt: (rows, size) => atSize(size).read(rows) };
}

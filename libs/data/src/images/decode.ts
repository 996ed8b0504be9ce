import { InputError, LIMITS, messageOf } from '@shiftwork/protocol';
import type { Sharp } from 'sharp';
import { frame, type Framing, scaledSides } from './framing';
import { drawImage, type ImageSize } from './image';

const FORMATS = ['png', 'jpeg', 'webp', 'gif', 'tiff'];
const DEPTHS = ['uchar', 'ushort'];

/** Beyond this many times the wanted size, the decoder shrinks first, since it is far faster. */
const REDUCING_GAP = 3;

async function withImage<Result>(bytes: Buffer, use: (image: Sharp) => Promise<Result>) {
  const { default: sharp } = await import('sharp');
  try {
    // Colour profiles are left aside, as Pillow leaves them. `measure` limits the size.
    const options = { autoOrient: true, ignoreIcc: true, limitInputPixels: false };
    return await use(sharp(bytes, { ...options, failOn: 'error' }));
  } catch (error) {
    if (error instanceof InputError) {
      throw error;
    }
    const [cause] = messageOf(error).split('\n');
    throw new InputError(`It is not a whole image (${cause}). Replace or remove it.`);
  }
}

/** An image's size once it is upright, from its header alone. */
export function measure(bytes: Buffer): Promise<ImageSize> {
  return withImage(bytes, async (image) => {
    const { autoOrient, channels, depth, format } = await image.metadata();
    const { height, width } = autoOrient;
    if (!FORMATS.includes(format)) {
      throw new InputError(`It is of the format ${format}. Save it as PNG, JPEG or WebP.`);
    }
    if (!DEPTHS.includes(depth)) {
      const fault = `Its pixels are of the type ${depth}, which has no fixed white`;
      throw new InputError(`${fault}. Save it with 8 or 16 unsigned bits.`);
    }
    if (height * width > LIMITS.imagePixels) {
      const limit = `more than the limit of ${LIMITS.imagePixels} pixels`;
      throw new InputError(`It is ${height}x${width}, ${limit}. Shrink it or cut it into tiles.`);
    }
    return { channels: channels < 3 ? 1 : 3, height, width };
  });
}

/** One byte for each value, a plane for each channel. What is transparent becomes white. */
export async function decode(bytes: Buffer, own: ImageSize, framing: Framing, target: ImageSize) {
  const scaled = scaledSides(own, framing, target);
  if (scaled.height * scaled.width > LIMITS.imagePixels) {
    throw new InputError(`Resized, it passes ${LIMITS.imagePixels} pixels. It is too narrow.`);
  }
  const height = Math.min(own.height, REDUCING_GAP * scaled.height);
  const width = Math.min(own.width, REDUCING_GAP * scaled.width);
  const pixels = await withImage(bytes, (image) =>
    image
      .flatten({ background: 'white' })
      .resize({ height, width, fit: 'fill', kernel: 'linear', fastShrinkOnLoad: false })
      .toColourspace('srgb')
      .raw()
      .toBuffer(),
  );
  const image = drawImage(
    { channels: own.channels, height, width },
    (channel, y, x) => pixels[(y * width + x) * 3 + channel] as number,
  );
  return new Uint8Array(frame(image, scaled, target).values.map(Math.round));
}

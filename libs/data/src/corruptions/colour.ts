import { at, range, sumOf } from '@shiftwork/protocol';
import { clamp, drawImage, type Image, pixelAt } from '../images/image';
import { graded } from './corruption';

/** HSV, with the hue as each channel's place between the weakest (1) and the strongest (0). */
interface Hsv {
  hue: number[];
  saturation: number;
  value: number;
}

/** Grey has the hue 0, which is red. */
const RED = [0, 1, 1];

function hsvAt(image: Image, y: number, x: number): Hsv {
  const colour = range(image.channels).map((channel) => pixelAt(image, channel, y, x));
  const value = Math.max(...colour);
  const chroma = value - Math.min(...colour);
  if (chroma === 0) {
    return { hue: RED, saturation: 0, value };
  }
  const hue = colour.map((component) => (value - component) / chroma);
  return { hue, saturation: chroma / value, value };
}

function mapHsv(image: Image, convert: (pixel: Hsv) => Partial<Hsv>): Image {
  return drawImage(image, (channel, y, x) => {
    const pixel = hsvAt(image, y, x);
    const { hue, saturation, value } = { ...pixel, ...convert(pixel) };
    return value * (1 - saturation * at(hue, channel));
  });
}

export const brightness = graded([0.05, 0.1, 0.15, 0.2, 0.3], (image, added) =>
  mapHsv(image, ({ value }) => ({ value: clamp(value + added) })),
);

export const saturate = graded(
  [
    { factor: 0.3, added: 0 },
    { factor: 0.1, added: 0 },
    { factor: 1.5, added: 0 },
    { factor: 2, added: 0.1 },
    { factor: 2.5, added: 0.2 },
  ],
  (image, { factor, added }) =>
    mapHsv(image, ({ saturation }) => ({ saturation: clamp(saturation * factor + added) })),
);

export const contrast = graded([0.75, 0.5, 0.4, 0.3, 0.15], (image, factor) => {
  const pixels = image.height * image.width;
  const means = range(image.channels).map(
    (channel) => sumOf(image.values.subarray(channel * pixels, (channel + 1) * pixels)) / pixels,
  );
  return drawImage(image, (channel, y, x) => {
    const mean = at(means, channel);
    return mean + factor * (pixelAt(image, channel, y, x) - mean);
  });
});

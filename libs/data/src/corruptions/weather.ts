import type { Random } from '@shiftwork/random';
import { gaussianBlur, streak } from '../images/filters';
import { drawImage, greyAt, type Image, mapPixels, pixelAt } from '../images/image';
import { zoom } from '../images/warp';
import { graded, toEightBits } from './corruption';
import { plasma } from './plasma';

type Colour = readonly [number, number, number];

const ICE: Colour = [0.85, 0.93, 1];
const WATER: Colour = [175 / 255, 238 / 255, 238 / 255];
const MUD: Colour = [63 / 255, 42 / 255, 20 / 255];

function noiseLayer(like: Image, mean: number, deviation: number, random: Random): Image {
  return drawImage({ ...like, channels: 1 }, () => random.normal(mean, deviation));
}

function cutBelow(layer: Image, threshold: number): Image {
  return mapPixels(layer, (value) => (value < threshold ? 0 : value));
}

/** A colour's value in one channel of an image, which may be grey. */
function tint(colour: Colour, image: Image, channel: number): number {
  const swatch = { channels: 3, height: 1, width: 1, values: Float32Array.from(colour) };
  return image.channels === 3 ? pixelAt(swatch, channel, 0, 0) : greyAt(swatch, 0, 0);
}

export const snow = graded(
  [
    { mean: 0.1, spread: 0.2, size: 1, threshold: 0.6, radius: 8, smear: 3, kept: 0.95 },
    { mean: 0.1, spread: 0.2, size: 1, threshold: 0.5, radius: 10, smear: 4, kept: 0.9 },
    { mean: 0.15, spread: 0.3, size: 1.75, threshold: 0.55, radius: 10, smear: 4, kept: 0.9 },
    { mean: 0.25, spread: 0.3, size: 2.25, threshold: 0.6, radius: 12, smear: 6, kept: 0.85 },
    { mean: 0.3, spread: 0.3, size: 1.25, threshold: 0.65, radius: 14, smear: 12, kept: 0.8 },
  ],
  (image, { mean, spread, size, threshold, radius, smear, kept }, random) => {
    const dots = cutBelow(zoom(noiseLayer(image, mean, spread, random), size), threshold);
    const flakes = streak(toEightBits(dots), radius, smear, random.uniform(-135, -45));
    return drawImage(image, (channel, y, x) => {
      const value = pixelAt(image, channel, y, x);
      const whitened = Math.max(value, 1.5 * greyAt(image, y, x) + 0.5);
      const turned = pixelAt(flakes, 0, image.height - 1 - y, image.width - 1 - x);
      return kept * value + (1 - kept) * whitened + pixelAt(flakes, 0, y, x) + turned;
    });
  },
);

/** The benchmark overlays photographs of frost. This overlays the ridges of a rough cloud. */
export const frostLike = graded(
  [
    { kept: 1, added: 0.2 },
    { kept: 1, added: 0.3 },
    { kept: 0.9, added: 0.4 },
    { kept: 0.85, added: 0.4 },
    { kept: 0.75, added: 0.45 },
  ],
  (image, { kept, added }, random) => {
    const cloud = plasma(image, 1.2, random);
    const ice = mapPixels(cloud, (value) => 0.3 + 0.7 * (1 - Math.abs(2 * value - 1)) ** 3);
    return drawImage(image, (channel, y, x) => {
      const overlay = tint(ICE, image, channel) * pixelAt(ice, 0, y, x);
      return kept * pixelAt(image, channel, y, x) + added * overlay;
    });
  },
);

export const fog = graded(
  [
    { density: 0.2, decay: 3 },
    { density: 0.5, decay: 3 },
    { density: 0.75, decay: 2.5 },
    { density: 1, decay: 2 },
    { density: 1.5, decay: 1.75 },
  ],
  (image, { density, decay }, random) => {
    const cloud = plasma(image, decay, random);
    const brightest = image.values.reduce((most, value) => Math.max(most, value));
    return drawImage(image, (channel, y, x) => {
      const fogged = pixelAt(image, channel, y, x) + density * pixelAt(cloud, 0, y, x);
      return (fogged * brightest) / (brightest + density);
    });
  },
);

export const spatter = graded(
  [
    { mean: 0.62, spread: 0.1, size: 0.7, threshold: 0.7, intensity: 0.5, splash: water },
    { mean: 0.65, spread: 0.1, size: 0.8, threshold: 0.7, intensity: 0.5, splash: water },
    { mean: 0.65, spread: 0.3, size: 1, threshold: 0.69, intensity: 0.5, splash: water },
    { mean: 0.65, spread: 0.1, size: 0.7, threshold: 0.69, intensity: 0.6, splash: mud },
    { mean: 0.65, spread: 0.1, size: 0.5, threshold: 0.68, intensity: 0.6, splash: mud },
  ],
  (image, { mean, spread, size, threshold, intensity, splash }, random) => {
    const drops = cutBelow(gaussianBlur(noiseLayer(image, mean, spread, random), size), threshold);
    return splash(image, drops, intensity);
  },
);

/** The benchmark also embosses each drop's edge. */
function water(image: Image, drops: Image, intensity: number): Image {
  const deepest = drops.values.reduce((most, value) => Math.max(most, value), Number.EPSILON);
  return drawImage(image, (channel, y, x) => {
    const shine = (intensity * pixelAt(drops, 0, y, x)) / deepest;
    return pixelAt(image, channel, y, x) + shine * tint(WATER, image, channel);
  });
}

function mud(image: Image, drops: Image, softness: number): Image {
  const cover = cutBelow(gaussianBlur(mapPixels(drops, Math.sign), softness), 0.8);
  return drawImage(image, (channel, y, x) => {
    const share = pixelAt(cover, 0, y, x);
    return (1 - share) * pixelAt(image, channel, y, x) + share * tint(MUD, image, channel);
  });
}

import { at } from '@shiftwork/protocol';
import type { Random } from '@shiftwork/random';
import { clamp, type Image, mapPixels } from '../images/image';

export type Corrupter = (image: Image, severity: number, random: Random) => Image | Promise<Image>;

/** A corruption from its settings at the five severities, and what it does with them. */
export function graded<Setting>(
  settings: readonly [Setting, Setting, Setting, Setting, Setting],
  apply: (image: Image, setting: Setting, random: Random) => Image | Promise<Image>,
): Corrupter {
  return (image, severity, random) => apply(image, at(settings, severity - 1), random);
}

/** Truncates, as the benchmark does. The margin keeps a value that is already whole. */
export function toByte(value: number): number {
  return Math.floor(clamp(value) * 255 + 1e-3);
}

export function toEightBits(image: Image): Image {
  return mapPixels(image, (value) => toByte(value) / 255);
}

import { hash } from 'node:crypto';
import { numeric, positiveNumber } from '@shiftwork/protocol';
import type { Random } from '@shiftwork/random';
import { LRUCache } from 'lru-cache';
import { z } from 'zod';
import type { Dataset } from '../dataset';
import { type Image, imageSizeOf, mapPixels } from '../images/image';
import { transformRows } from '../views';
import { CORRUPTERS, CORRUPTION_NAMES } from './catalog';
import { toByte } from './corruption';

export const severitySchema = numeric(z.number().int().min(1).max(5));

export const strengthSchema = positiveNumber
  .default(1)
  .describe('Multiplies the change that a corruption makes. Small grey images need more than 1.');

const longhand = z.strictObject({
  name: z.enum(CORRUPTION_NAMES).describe('The corruption.'),
  severity: severitySchema.default(5).describe('From 1 to 5.'),
  strength: strengthSchema,
});

export const corruptionSchema = z
  .preprocess((value) => (typeof value === 'string' ? { name: value } : value), longhand)
  .meta({ shorthand: { enum: CORRUPTION_NAMES } });

export type Corruption = z.output<typeof corruptionSchema>;

/** Rounds and epochs return to the same images, and some corruptions cost more than the model. */
const recent = new LRUCache<string, Uint8Array>({
  maxSize: 128 * 2 ** 20,
  sizeCalculation: (bytes) => bytes.length + 256,
});

/** An image's corruption depends on its origin, so no selection or batching changes it. */
export function corrupt(dataset: Dataset, corruption: Corruption, random: Random): Dataset {
  const size = imageSizeOf(dataset);
  const { name, severity, strength } = corruption;
  return transformRows(dataset, dataset.shape, async (values, row) => {
    const origin = dataset.originOf(row);
    const draws = random.fork(name, origin.file, origin.row);
    const key = [name, draws.bits(), severity, strength, hash('sha1', values, 'base64')].join();
    const bytes = recent.get(key) ?? (await corruptImage({ ...size, values }, corruption, draws));
    recent.set(key, bytes);
    return new Float32Array(bytes).map((byte) => byte / 255);
  });
}

async function corruptImage(image: Image, corruption: Corruption, random: Random) {
  const { name, severity, strength } = corruption;
  const changed = await CORRUPTERS[name](image, severity, random);
  const scaled = mapPixels(changed, (value, index) => {
    const original = image.values[index] as number;
    return original + strength * (value - original);
  });
  return Uint8Array.from(scaled.values, toByte);
}

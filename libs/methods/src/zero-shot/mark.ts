import type { Model } from '@shiftwork/engine';

/** The metadata key of a classifier that is an image encoder with a text head. */
export const ZERO_SHOT_KEY = 'shiftwork.zeroShot';

export function isZeroShot({ graph }: Model): boolean {
  return ZERO_SHOT_KEY in graph.metadata;
}

import { architectures, augmentations, modelInput } from '@shiftwork/learning';
import { count, type FieldError } from '@shiftwork/protocol';
import { z } from 'zod';

// Options that several kinds share, so that they are named and described alike.

export const batchSize = (preset: number) => count.default(preset).describe('Rows in a batch.');

export const shuffle = z.boolean().default(true).describe("False keeps the data's own order.");

export const augment = augmentations
  .defaultingTo({ name: 'none' })
  .describe('Random changes to the training images.');

export const startingModel = modelInput
  .optional()
  .describe('The model to start from. Without one, params.architecture is built.');

export const architecture = architectures.schema
  .optional()
  .describe('What to build when no model is given: shallow-cnn for images, or else mlp.');

interface StartingPoint {
  inputs: { model?: unknown };
  params: { architecture?: unknown };
}

export function checkStartingPoint({ inputs, params }: StartingPoint): FieldError[] {
  const message = 'cannot be combined with inputs.model. Remove one of the two.';
  return inputs.model && params.architecture ? [{ path: 'params.architecture', message }] : [];
}

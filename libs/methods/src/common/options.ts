import { architectures, augmentations, averages, modelInput } from '@shiftwork/learning';
import { count, type FieldError, numeric, oneOrMany, positiveNumber } from '@shiftwork/protocol';
import { z } from 'zod';

// Options that several kinds share, so that they are named and described alike.

export const batchSize = (preset: number) => count.default(preset).describe('Rows in a batch.');

const MOST_WIDTH = 4096;

/** Of a network that a method builds for itself. */
export const layerWidth = numeric(z.number().int().min(1).max(MOST_WIDTH));

export const shuffle = z.boolean().default(true).describe("False keeps the data's own order.");

export const augment = augmentations
  .defaultingTo({ name: 'none' })
  .describe('Random changes to the training images.');

/** For any kind that fine-tunes. `trainerOptions` and `trainEpochs` read them. */
export const fineTuning = {
  freeze: oneOrMany(z.array(z.string().min(1)))
    .default([])
    .describe(
      'Tensors that stay as they are, by module or by pattern with *. "!" frees them again.',
    ),
  clipNorm: positiveNumber.optional().describe('The largest norm of all gradients together.'),
  accumulate: count.default(1).describe('Batches whose gradients make one step.'),
  average: averages.schema
    .optional()
    .describe('Validate and write an average of the weights along the way, not the last ones.'),
};

export const startingModel = modelInput
  .optional()
  .describe('The model to start from. Without one, params.architecture is built.');

export const architecture = architectures.schema
  .optional()
  .describe('What to build when no model is given: shallow-cnn for images, or else mlp.');

export const newHead = z
  .boolean()
  .default(false)
  .describe("Replace the model's last layer by an untrained one for the data's classes.");

interface StartingPoint {
  inputs: { model?: unknown };
  params: { architecture?: unknown; newHead?: boolean };
}

export function checkStartingPoint({ inputs, params }: StartingPoint): FieldError[] {
  if (inputs.model && params.architecture) {
    const message = 'cannot be combined with inputs.model. Remove one of the two.';
    return [{ path: 'params.architecture', message }];
  }
  if (!inputs.model && params.newHead) {
    return [{ path: 'params.newHead', message: 'needs inputs.model. Give one, or remove it.' }];
  }
  return [];
}

import { Device, type Model, withAnyBatch } from '@shiftwork/engine';
import {
  explaining,
  input,
  InputError,
  type InputFiles,
  numeric,
  oneOrMany,
  positiveNumber,
  source,
} from '@shiftwork/protocol';
import { z } from 'zod';
import { findDamagedWeight } from './damage';
import { withChannelsFirst, withChannelStep } from './graph-edits';
import { readModel } from './read-model';

/** The metadata key that marks a model as written by Shiftwork, and holds its format's version. */
export const FORMAT_KEY = 'shiftwork.format';

export const modelInput = input({
  from: source.describe('An ONNX file, or a folder with one and its weights.'),
  mean: oneOrMany(z.array(numeric()).min(1))
    .optional()
    .describe('Subtracted from each channel of images in [0, 1] before the model sees them.'),
  std: oneOrMany(z.array(positiveNumber).min(1))
    .optional()
    .describe('Divides each channel, after the mean is subtracted.'),
});

export type ModelInput = z.output<typeof modelInput>;

type Normalization = Pick<ModelInput, 'mean' | 'std'>;

export interface LoadedModel {
  model: Model;
  /** What errors call it: its place in the spec, and its file's name. */
  name: string;
  sha256: string;
}

/** Reads a model, with any normalisation that the spec gives as its first nodes. */
export async function loadModel(
  files: InputFiles,
  given: ModelInput,
  path: string,
  choosePart = (whole: Model) => whole,
) {
  const file = await files.open(given.from);
  const name = `${path} (${file.filename})`;
  const model = await explaining(name, async () =>
    standardize(choosePart(await readModel(file)), given),
  );
  return { model, name, sha256: file.sha256 } satisfies LoadedModel;
}

/** The model with a free batch size, taking channels first and in [0, 1]. */
export async function standardize(read: Model, normalization: Normalization = {}): Promise<Model> {
  const damaged = findDamagedWeight(read);
  if (damaged !== undefined) {
    const fault = `Its tensor "${damaged}" holds NaN or infinity`;
    throw new InputError(`${fault}. Export a checkpoint from before training diverged.`);
  }
  const freed = await withAnyBatch(read, new Device());
  return withNormalization(withChannelsFirst(freed), normalization);
}

function withNormalization(model: Model, { mean, std }: Normalization): Model {
  if (!mean && !std) {
    return model;
  }
  if (FORMAT_KEY in model.graph.metadata) {
    throw new InputError(
      'Shiftwork wrote it, so it normalises by itself. Remove "mean" and "std".',
    );
  }
  const divided = withChannelStep(model, 'Div', 'std', std ?? [1]);
  return withChannelStep(divided, 'Sub', 'mean', mean ?? [0]);
}

import {
  count,
  fileInput,
  input,
  oneOrMany,
  type OptionsOf,
  positiveNumber,
  source,
} from '@shiftwork/spec';
import type { FieldError } from '@shiftwork/util';
import { z } from 'zod';

export const NAME_SLOT = /\{(?:name)?\}/g;

const textEncoderInput = input({
  from: source.describe('An ONNX file, or a folder with one and its weights.'),
  pooling: z
    .literal('mean')
    .optional()
    .describe('For a sentence encoder that gives a vector for each token: take their mean.'),
});

export type TextEncoderInput = z.output<typeof textEncoderInput>;

/** For any kind that needs class texts. `loadTexts` reads them. */
export const textInputs = {
  text: fileInput
    .optional()
    .describe('Ready embeddings as NPZ, or a JSON map of class names to descriptions.'),
  textEncoder: textEncoderInput.optional().describe('An ONNX model from token ids to embeddings.'),
  tokenizer: fileInput
    .optional()
    .describe("The text encoder's tokenizer.json, unless it carries its own."),
};

export type TextInputs = OptionsOf<typeof textInputs>;

/** What else is missing shows only in the files, since an export may carry it. */
export function checkTextInputs({ textEncoder, tokenizer }: TextInputs): FieldError[] {
  const message = 'is required with inputs.tokenizer.';
  return tokenizer && !textEncoder ? [{ path: 'inputs.textEncoder', message }] : [];
}

export const templateList = oneOrMany(
  z
    .array(z.string().refine((text) => text.search(NAME_SLOT) >= 0, 'needs {} for the class name'))
    .min(1),
);

export const DEFAULT_TEMPLATE = 'This is a photo of a {}';

export const template = templateList
  .prefault([DEFAULT_TEMPLATE])
  .describe('The sentence that stands for a class, with {} for its name. Several are averaged.');

export const logitScale = positiveNumber
  .default(100)
  .describe("Multiplies cosines to give logits. CLIP's is 100.");

export const imageSize = count
  .default(224)
  .describe("The side of the image encoder's input, where its file leaves that open.");

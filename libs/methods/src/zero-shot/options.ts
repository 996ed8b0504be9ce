import { count, type FieldError, fileInput, oneOrMany, positiveNumber } from '@shiftwork/protocol';
import { z } from 'zod';

export const NAME_SLOT = /\{(?:name)?\}/g;

/** For any kind that needs class texts. `loadTexts` reads them. */
export const textInputs = {
  text: fileInput
    .optional()
    .describe('Ready embeddings as NPZ, or a JSON map of class names to descriptions.'),
  textEncoder: fileInput.optional().describe('An ONNX model from token ids to embeddings.'),
  tokenizer: fileInput.optional().describe("The text encoder's tokenizer.json."),
};

export type TextInputs = z.output<z.ZodObject<typeof textInputs>>;

export function checkTextInputs({ text, textEncoder, tokenizer }: TextInputs): FieldError[] {
  if (textEncoder && !tokenizer) {
    return [{ path: 'inputs.tokenizer', message: 'is required with inputs.textEncoder.' }];
  }
  if (tokenizer && !textEncoder) {
    return [{ path: 'inputs.textEncoder', message: 'is required with inputs.tokenizer.' }];
  }
  const message = 'is required: give ready embeddings, or inputs.textEncoder and inputs.tokenizer.';
  return text || textEncoder ? [] : [{ path: 'inputs.text', message }];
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

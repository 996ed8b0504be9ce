import { join } from 'node:path';
import { clip as shared } from '../adversarial/support';

// A tiny CLIP in two files, with what PyTorch computes from it.

export { default as expected } from '../fixtures/clip/expected.json';

const fixture = (name) => join(import.meta.dirname, '../fixtures/clip', name);

export const clip = {
  model: fixture('vision.onnx'),
  textEncoder: fixture('text.onnx'),
  tokenizer: shared.tokenizer,
};

/** One for each row of the images. */
export const captions = fixture('captions.json');

import { Model, PYTORCH_KEY } from '@shiftwork/engine';
import { InputError, omit } from '@shiftwork/util';
import { z } from 'zod';
import { partGiving } from './surgery';

// What the Python package's `export` notes in a model's metadata.

const EXPORT_KEY = 'shiftwork.export';
const TEXTS_KEY = 'shiftwork.texts';

const textsSchema = z.object({
  tokenizer: z.unknown(),
  classes: z.array(z.string()).optional(),
  prompts: z.array(z.string()).min(1).optional(),
});

/** Jobs drop the tensors that they do not use, so `state_dict` takes those from the first file. */
export function notingExport(model: Model, sha256: string): Model {
  const { metadata } = model.graph;
  const isFirst = PYTORCH_KEY in metadata && !(EXPORT_KEY in metadata);
  return isFirst ? model.withMetadata({ [EXPORT_KEY]: sha256 }) : model;
}

export function isWholeClip({ graph }: Model): boolean {
  return TEXTS_KEY in graph.metadata && graph.inputs.length > 1;
}

export function carriedTexts({ graph }: Model): z.output<typeof textsSchema> | undefined {
  const text = graph.metadata[TEXTS_KEY];
  try {
    return text === undefined ? undefined : textsSchema.parse(JSON.parse(text));
  } catch {
    throw new InputError(`Its "${TEXTS_KEY}" metadata is damaged. Export it again.`);
  }
}

/** A tokenizer takes megabytes, which the image half has no use for. */
export function withoutTexts(model: Model): Model {
  return new Model({ ...model.graph, metadata: omit(model.graph.metadata, [TEXTS_KEY]) });
}

/** The image half, with the prompts of its classes as its last layer. Without any, an encoder. */
export function classifierOfClip(model: Model): Model {
  const { outputs } = model.graph;
  const logits = outputs.find(({ name }) => name === 'logits');
  const names = logits && carriedTexts(model)?.classes;
  const output = logits ?? outputs.find(({ name }) => name === 'image_embeds');
  if (!output) {
    return model;
  }
  const part = withoutTexts(partGiving(model, output));
  return names ? part.withMetadata({ 'shiftwork.classes': JSON.stringify(names) }) : part;
}

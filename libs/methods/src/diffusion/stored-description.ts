import type { Model } from '@shiftwork/engine';
import { InputError, isRecord } from '@shiftwork/protocol';
import type { z } from 'zod';

const VERSION = 1;

// A denoiser or a purifier describes itself in one entry of its ONNX metadata, as versioned JSON.

export function withDescription(model: Model, key: string, description: object): Model {
  return model.withMetadata({ [key]: JSON.stringify({ version: VERSION, ...description }) });
}

export function readDescription<Schema extends z.ZodType>(
  model: Model,
  key: string,
  schema: Schema,
): z.output<Schema> | undefined {
  const text = model.graph.metadata[key];
  if (text === undefined) {
    return undefined;
  }
  const { version, ...fields } = parseRecord(text);
  if (typeof version === 'number' && version > VERSION) {
    throw new InputError('A newer Shiftwork wrote it. Upgrade this worker.');
  }
  const parsed = schema.safeParse(fields);
  if (!parsed.success) {
    throw new InputError(`Its "${key}" metadata is damaged. Give the file as it was written.`);
  }
  return parsed.data;
}

/** Empty for anything but a JSON object. */
export function parseRecord(text: string): Record<string, unknown> {
  try {
    const parsed: unknown = JSON.parse(text);
    return isRecord(parsed) ? parsed : {};
  } catch {
    return {};
  }
}

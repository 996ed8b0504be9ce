import { open } from 'node:fs/promises';
import { openArrays } from '@shiftwork/datasets';
import type { Context } from '@shiftwork/job-runtime';
import type { LocalContent } from '@shiftwork/spec';
import { explaining, InputError } from '@shiftwork/util';
import { DEFAULT_TEMPLATE, type TextInputs } from '../options';
import type { ClassTexts } from './class-texts';
import { readyTexts } from './ready-texts';
import { loadOwnTextEncoder, loadTextEncoder } from './text-encoder';
import { readDescriptions, writtenTexts } from './written-texts';

export async function isArchive({ path, isFolder }: LocalContent): Promise<boolean> {
  if (isFolder) {
    return false;
  }
  const file = await open(path);
  try {
    const { buffer } = await file.read(Buffer.alloc(2), 0, 2, 0);
    return buffer.toString('latin1') === 'PK';
  } finally {
    await file.close();
  }
}

/** A job's class texts, if there are some. `templates` are all that it will ask for. */
export async function loadTexts(
  job: Context,
  inputs: TextInputs & { model?: { from: string } },
  templates: readonly string[],
): Promise<ClassTexts | undefined> {
  const { text, textEncoder, tokenizer, model } = inputs;
  const file = text && (await job.files.open(text.from));
  const name = `inputs.text (${file?.filename})`;
  if (file && (await isArchive(file))) {
    return explaining(name, async () => {
      if (textEncoder || templates.some((template) => template !== DEFAULT_TEMPLATE)) {
        throw new InputError(
          'It holds ready embeddings. Remove the text encoder and any template.',
        );
      }
      return readyTexts(await openArrays(file, job.files.cacheFolder));
    });
  }
  const described = file && (await explaining(name, () => readDescriptions(file)));
  const encoder = textEncoder
    ? await loadTextEncoder(job, textEncoder, tokenizer?.from)
    : model && (await loadOwnTextEncoder(job, model.from));
  if (described && !encoder) {
    throw new InputError(`${name}: It holds words. Add inputs.textEncoder and inputs.tokenizer.`);
  }
  return encoder && writtenTexts(encoder, described);
}

export function requireTexts(texts: ClassTexts | undefined): ClassTexts {
  if (!texts) {
    const ways = 'ready embeddings, or inputs.textEncoder and inputs.tokenizer';
    const other = 'A whole CLIP from shiftwork.export needs none';
    throw new InputError(`inputs.text: is required. Give ${ways}. ${other}.`);
  }
  return texts;
}

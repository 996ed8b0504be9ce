import { open } from 'node:fs/promises';
import { openArrays } from '@shiftwork/data';
import type { Surroundings } from '@shiftwork/kit';
import { explaining, InputError, type LocalContent } from '@shiftwork/protocol';
import { DEFAULT_TEMPLATE, type TextInputs } from '../options';
import type { ClassTexts } from './class-texts';
import { readyTexts } from './ready-texts';
import { loadTextEncoder } from './text-encoder';
import { readGlossary, writtenTexts } from './written-texts';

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
  job: Surroundings,
  { text, textEncoder, tokenizer }: TextInputs,
  templates: readonly string[],
): Promise<ClassTexts | undefined> {
  const encoder =
    textEncoder && tokenizer && (await loadTextEncoder(job, textEncoder.from, tokenizer.from));
  if (!text) {
    return encoder && writtenTexts(encoder);
  }
  const file = await job.files.open(text.from);
  return explaining(`inputs.text (${file.filename})`, async () => {
    if (!(await isArchive(file))) {
      const glossary = await readGlossary(file);
      if (!encoder) {
        throw new InputError('It holds words. Add inputs.textEncoder and inputs.tokenizer.');
      }
      return writtenTexts(encoder, glossary);
    }
    if (encoder || templates.some((template) => template !== DEFAULT_TEMPLATE)) {
      throw new InputError('It holds ready embeddings. Remove the text encoder and any template.');
    }
    return readyTexts(await openArrays(file, job.files.cacheFolder));
  });
}

import type { Classes, Dataset } from '@shiftwork/data';
import { numberOf, type Weights } from '@shiftwork/engine';
import type { Environment } from '@shiftwork/kit';
import { at } from '@shiftwork/protocol';
import { type ImageEncoder, loadImageEncoder, withTextHead } from '../../zero-shot/image-encoder';
import { classesFor } from '../../zero-shot/texts/class-texts';
import { loadTexts } from '../../zero-shot/texts/load';
import type { TextEncoder } from '../../zero-shot/texts/text-encoder';
import { fillTemplates, writtenTexts } from '../../zero-shot/texts/written-texts';
import { IMAGE, LOG_SCALE, TEXT, type Towers } from './contrastive-form';
import type { Tuned } from './form';
import type { CarotKind } from './kind';
import { underPrefix } from './weights';

/** Both halves as they were given, with the words for the job's classes. */
export interface Clip {
  imageEncoder: ImageEncoder;
  textEncoder: TextEncoder;
  classes: Classes;
  templates: readonly string[];
  logitScale: number;
}

/** Nothing, if the job has no text encoder and so tunes a plain classifier. */
export async function loadClip(job: Environment<CarotKind>, sets: readonly Dataset[]) {
  const { template: templates, logitScale, imageSize } = job.params;
  const texts = await loadTexts(job, job.inputs, templates);
  if (!texts?.encoder) {
    return undefined;
  }
  const imageEncoder = await loadImageEncoder(job, job.inputs.model, imageSize);
  const classes = classesFor(sets, texts.listed);
  return {
    imageEncoder,
    textEncoder: texts.encoder,
    classes,
    templates,
    logitScale,
  } satisfies Clip;
}

/** The class vectors come from the tuned text encoder. Tensors that are not given stay as they are. */
export async function tuneClip(clip: Clip, weights: Weights): Promise<Tuned> {
  const { classes, templates } = clip;
  const encoder = clip.imageEncoder.withWeights(underPrefix(IMAGE, weights));
  const textEncoder = clip.textEncoder.model.withWeights(underPrefix(TEXT, weights));
  const texts = writtenTexts(clip.textEncoder.withModel(textEncoder));
  const vectors = await texts.prompts(classes, templates);
  const logScale = weights[LOG_SCALE];
  const logitScale = logScale ? Math.exp(numberOf(logScale)) : clip.logitScale;
  const classifier = withTextHead(encoder, { classes, vectors, logitScale });
  return { classifier, clip: { encoder, textEncoder, logitScale } };
}

export function wholeTowers(clip: Clip, data: Dataset): Towers {
  const prompts = fillTemplates(clip.classes, clip.templates);
  return {
    image: clip.imageEncoder.model,
    text: clip.textEncoder.model,
    data,
    readTexts: (chosen) => clip.textEncoder.tokenize(chosen.map((index) => at(prompts, index))),
  };
}

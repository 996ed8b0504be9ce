import { type Classes, type Dataset, labelsOf, withClasses } from '@shiftwork/datasets';
import { findLastLinear, matMul, transpose, type Value } from '@shiftwork/engine';
import { type Classifier, flattenRows, loadClassifier, normalize } from '@shiftwork/ml';
import {
  classesFor,
  type ClassTexts,
  embedTokens,
  findPooling,
  loadImageEncoder,
  matrixOf,
  withTextHead,
} from '@shiftwork/ml/clip';
import { at, InputError } from '@shiftwork/util';
import type { Env } from './kind';
import { patchAgreement } from './t-qpm';

/** A model, as what matches images with classes. */
export interface Encoder {
  /** It gives the images' size, and the classes. */
  classifier: Classifier;
  /** What turns matches into logits. */
  logitScale: number;
  /** For CLIP, the classes' text embeddings (Eq. 2), as [classes, width]. */
  texts?: Value;
  /** With `logits: class-means`, the matches are still unit features. */
  encode(images: Value): { matches: Value; patches?: Value };
}

/** A file often names more classes than were selected from it, and the others must stay unknown. */
export function knownClasses(references: readonly Dataset[], { listed }: ClassTexts): Classes {
  const all = classesFor(references, listed);
  const shown = new Set(references.flatMap((set) => labelsOf(withClasses(set, all))));
  if (shown.size < 2) {
    throw new InputError('The references show only one class. Add images of a second.');
  }
  return all.named ? { ...all, names: all.names.filter((_, label) => shown.has(label)) } : all;
}

function poolingFor(job: Env, { model, shape }: Classifier) {
  const isWanted = job.params.methods.some((one) => 'patchWeight' in one && one.patchWeight > 0);
  const pooling = isWanted ? findPooling(model, shape) : undefined;
  if (isWanted && !pooling) {
    const fault = 'No square of patch tokens was found in inputs.model';
    job.warn(`${fault}, so images are scored as with "patchWeight: 0". Patches need a ViT.`);
  }
  return pooling;
}

export async function clipEncoder(job: Env, texts: ClassTexts, classes: Classes): Promise<Encoder> {
  const { imageSize, template, logitScale } = job.params;
  const encoder = await loadImageEncoder(job, job.inputs.model, imageSize);
  const vectors = await texts.prompts(classes, template);
  const classifier = withTextHead(encoder, { classes, vectors, logitScale });
  const pooling = poolingFor(job, encoder);
  const bank = matrixOf(vectors);
  const cosinesOf = (embeddings: Value) => matMul(normalize(embeddings, 1), transpose(bank));
  function encode(images: Value) {
    if (!pooling) {
      return { matches: cosinesOf(encoder.logits(images)) };
    }
    const { embeddings, tokens } = embedTokens(encoder.model, pooling, images);
    return { matches: cosinesOf(embeddings), patches: patchAgreement(tokens, bank) };
  }
  return { classifier, logitScale, texts: bank, encode };
}

/** The name of the last linear layer's input. */
export function requireLastFeatures({ model }: Classifier): string {
  const last = findLastLinear(model);
  if (!last) {
    const fault = 'inputs.model does not end in a linear layer, whose input would be its features';
    throw new InputError(`${fault}. Set params.logits to "model".`);
  }
  return last.features;
}

export async function classifierEncoder(
  job: Env,
  references: readonly Dataset[],
): Promise<Encoder> {
  const byPeriod = Object.fromEntries(references.entries());
  const classifier = await loadClassifier(job, job.inputs, byPeriod);
  if (job.params.logits === 'model') {
    const encode = (images: Value) => ({ matches: classifier.logits(images) });
    return { classifier, logitScale: 1, encode };
  }
  const features = requireLastFeatures(classifier);
  function encode(images: Value) {
    const { taps } = classifier.model.tap([images], [features]);
    return { matches: normalize(flattenRows(at(taps, 0))) };
  }
  return { classifier, logitScale: job.params.logitScale, encode };
}

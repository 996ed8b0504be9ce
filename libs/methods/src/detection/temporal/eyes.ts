import { type Classes, type Dataset, labelsOf, withClasses } from '@shiftwork/data';
import {
  findLastLinear,
  matMul,
  mul,
  reshape,
  slice,
  softmax,
  sum,
  transpose,
  type Value,
} from '@shiftwork/engine';
import type { Environment } from '@shiftwork/kit';
import type { Classifier } from '@shiftwork/learning';
import { at, InputError } from '@shiftwork/protocol';
import { loadClassifier } from '../../common/load';
import { loadImageEncoder, withTextHead } from '../../zero-shot/image-encoder';
import { findPooling, gridOf, seeTokens } from '../../zero-shot/patch-tokens';
import { classesFor, type ClassTexts } from '../../zero-shot/texts/class-texts';
import { matrixOf, unitAlong, type Vector } from '../../zero-shot/vectors';
import type { TemporalKind } from './kind';

type Job = Environment<TemporalKind>;

/** How a model looks at images. */
export interface Eye {
  /** It gives the images' size, and the classes. */
  classifier: Classifier;
  /** What turns matches into logits. */
  logitScale: number;
  /** For CLIP, the classes' texts. */
  vectors?: readonly Vector[];
  /** With `logits: class-means`, the matches are still unit features. */
  look(images: Value): { matches: Value; patches?: Value };
}

/** For each class, the patches' cosines with its text, weighted by their softmax over the patches. */
export function patchAgreement(tokens: Value, texts: Value): Value {
  const count = tokens.dimension(1);
  const patches = slice(tokens, 1, count - gridOf(count) ** 2, count);
  const cosines = matMul(unitAlong(patches, 2), transpose(texts));
  return sum(mul(softmax(cosines, 1), cosines), { axes: [1] });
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

function poolingFor(job: Job, { model, shape }: Classifier) {
  const isWanted = job.params.methods.some((one) => 'patchWeight' in one && one.patchWeight > 0);
  const pooling = isWanted ? findPooling(model, shape) : undefined;
  if (isWanted && !pooling) {
    const fault = 'No square of patch tokens was found in inputs.model';
    job.warn(`${fault}, so images are scored as with "patchWeight: 0". Patches need a ViT.`);
  }
  return pooling;
}

export async function clipEye(job: Job, texts: ClassTexts, classes: Classes): Promise<Eye> {
  const { imageSize, template, logitScale } = job.params;
  const encoder = await loadImageEncoder(job, job.inputs.model, imageSize);
  const vectors = await texts.prompts(classes, template);
  const classifier = withTextHead(encoder, { classes, vectors, logitScale });
  const pooling = poolingFor(job, encoder);
  const bank = matrixOf(vectors);
  const cosinesOf = (embeddings: Value) => matMul(unitAlong(embeddings, 1), transpose(bank));
  function look(images: Value) {
    if (!pooling) {
      return { matches: cosinesOf(encoder.logits(images)) };
    }
    const { embeddings, tokens } = seeTokens(encoder.model, pooling, images);
    return { matches: cosinesOf(embeddings), patches: patchAgreement(tokens, bank) };
  }
  return { classifier, logitScale, vectors, look };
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

export async function classifierEye(job: Job, references: readonly Dataset[]): Promise<Eye> {
  const byPeriod = Object.fromEntries(references.entries());
  const classifier = await loadClassifier(job, job.inputs, byPeriod);
  if (job.params.logits === 'model') {
    return {
      classifier,
      logitScale: 1,
      look: (images) => ({ matches: classifier.logits(images) }),
    };
  }
  const features = requireLastFeatures(classifier);
  function look(images: Value) {
    const { taps } = classifier.model.tap([images], [features]);
    return { matches: unitAlong(reshape(at(taps, 0), [images.dimension(0), -1]), 1) };
  }
  return { classifier, logitScale: job.params.logitScale, look };
}

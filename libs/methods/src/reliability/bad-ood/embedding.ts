import type { Dataset } from '@shiftwork/data';
import {
  add,
  constant,
  div,
  formatShape,
  matMul,
  type Model,
  modelOf,
  mul,
  placeholder,
  reshape,
  sameShape,
  type Shape,
  sub,
  tensor,
  transpose,
  type Value,
} from '@shiftwork/engine';
import type { OutputDraft, Surroundings } from '@shiftwork/kit';
import { loadModel, type ModelInput } from '@shiftwork/learning';
import { at, explaining, InputError, productOf } from '@shiftwork/protocol';
import { z } from 'zod';
import { modelOutput } from '../../common/outputs';
import type { Denoiser } from '../../diffusion/denoisers/denoiser';
import { GaussianFitter } from '../../diffusion/denoisers/gaussian';
import { readDescription, withDescription } from '../../diffusion/stored-description';

const EMBEDDING_KEY = 'shiftwork.embedding';

/** The way from images in [0, 1] to the rows that are diffused, and back. */
export interface Embedding {
  encoder: Model;
  decoder: Model;
  /** Of one embedded row. */
  shape: Shape;
}

function rowModel(name: string, shape: Shape, define: (rows: Value) => Value): Model {
  const port = { name, dtype: 'float32' as const, shape: ['batch', ...shape] };
  return modelOf([port], (inputs) => define(at(inputs, 0)));
}

/** The data's leading principal components, each at unit variance. */
export async function principalComponents(job: Surroundings, data: Dataset, components: number) {
  const size = productOf(data.shape);
  if (components > size) {
    throw new InputError(
      `params.components: An image has only ${size} numbers. Give at most that.`,
    );
  }
  const gaussian = await new GaussianFitter(job.device).fit(
    data,
    components,
    job.random('directions'),
  );
  const directions = constant(tensor(gaussian.directions, [components, size]));
  const deviations = constant(tensor(gaussian.variances.map(Math.sqrt)));
  const mean = constant(tensor(gaussian.mean));
  // The Gaussian is one of pixels in [-1, 1].
  const encoder = rowModel('images', data.shape, (images) => {
    const centered = sub(sub(mul(reshape(images, [-1, size]), 2), 1), mean);
    return div(matMul(centered, transpose(directions)), deviations);
  });
  const decoder = rowModel('embeddings', [components], (rows) => {
    const pixels = add(matMul(mul(rows, deviations), directions), mean);
    return reshape(div(add(pixels, 1), 2), [-1, ...data.shape]);
  });
  return { encoder, decoder, shape: [components] } satisfies Embedding;
}

/** For a denoiser of whole images. */
export function pixelEmbedding(denoiser: Denoiser, shape: Shape): Embedding {
  if (!sameShape(denoiser.shape, shape)) {
    const fault = `inputs.denoiser takes rows of ${denoiser.shape.join('x')}, not ${shape.join('x')}`;
    throw new InputError(`${fault}. Give the inputs.encoder and inputs.decoder that go with it.`);
  }
  const encoder = rowModel('images', shape, (images) => denoiser.fromPixels(images));
  return { encoder, decoder: rowModel('rows', shape, (rows) => denoiser.toPixels(rows)), shape };
}

export async function loadEmbedding(
  { files }: Surroundings,
  given: Record<'encoder' | 'decoder', ModelInput>,
  imageShape: Shape,
): Promise<Embedding> {
  const encoder = await loadModel(files, given.encoder, 'inputs.encoder');
  const decoder = await loadModel(files, given.decoder, 'inputs.decoder');
  const shape = await explaining(encoder.name, () => resultShape(encoder.model, imageShape));
  const decoded = await explaining(decoder.name, () => resultShape(decoder.model, shape));
  if (!sameShape(decoded, imageShape)) {
    const fault = `${decoder.name} gives rows of ${decoded.join('x')}`;
    throw new InputError(`${fault}. Give one of the classifier's ${imageShape.join('x')} images.`);
  }
  return { encoder: encoder.model, decoder: decoder.model, shape };
}

/** One half of an embedding, as a file that a later job can take. */
export function embeddingOutput(model: Model): OutputDraft {
  return modelOutput({ model, toOnnx: () => withDescription(model, EMBEDDING_KEY, {}).write() });
}

function resultShape(model: Model, shape: Shape): Shape {
  readDescription(model, EMBEDDING_KEY, z.object({}));
  const { inputs } = model.graph;
  const declared = at(inputs, 0).shape.slice(1);
  const fits = (size: number | string, axis: number) =>
    typeof size === 'string' || size === shape[axis];
  if (inputs.length > 1 || declared.length !== shape.length || !declared.every(fits)) {
    const found = inputs.map((port) => formatShape(port.shape)).join(' and ');
    throw new InputError(`It takes ${found}. Give one that takes only rows of ${shape.join('x')}.`);
  }
  return at(model.forward([placeholder('rows', [2, ...shape], 'float32')]), 0).shape.slice(1);
}

import type { Dataset } from '@shiftwork/datasets';
import * as ops from '@shiftwork/engine';
import { add, div, mul, sub } from '@shiftwork/engine';
import type { Context, OutputDraft } from '@shiftwork/job-runtime';
import * as ml from '@shiftwork/ml';
import {
  buildResidualMlp,
  Denoiser,
  type Description,
  gaussianFitter,
  LEAST_VARIANCE,
  loadDenoiser,
  readDescription,
  USUAL_DESCRIPTION,
  withDescription,
} from '@shiftwork/ml/diffusion';
import { standardNormals } from '@shiftwork/random';
import { at, explaining, InputError, productOf } from '@shiftwork/util';
import { EigenvalueDecomposition, Matrix, QrDecomposition } from 'ml-matrix';
import { z } from 'zod';
import type { Env } from './kind';

// The encoder, denoiser and decoder of Sections 3.1 to 3.3: the user's, or small stand-ins.

const EMBEDDING_KEY = 'shiftwork.embedding';

/** The way from images in [0, 1] to the rows that are diffused, and back. */
interface Embedding {
  encoder: ops.Model;
  decoder: ops.Model;
  /** Of one embedded row. */
  shape: ops.Shape;
}

/** The schedule of RDM (https://arxiv.org/abs/2312.03701). Its rows are no pixels, so none is scaled. */
export const EMBEDDING_DIFFUSION: Omit<Description, 'shape'> = {
  ...USUAL_DESCRIPTION,
  predicts: 'x0',
  betas: { name: 'scaled-linear', start: 0.0015, end: 0.0195 },
  pixelRange: [0, 1],
  clip: false,
};

/** The user's encoder, decoder and denoiser, as far as they are given. The denoiser may be untrained. */
export async function loadGenerator(
  job: Env,
  classifier: ml.Classifier,
): Promise<{ embedding?: Embedding; denoiser: Denoiser }> {
  const { encoder, decoder, denoiser: given, scheduler } = job.inputs;
  const embedding =
    encoder && decoder && (await loadEmbedding(job, { encoder, decoder }, classifier.shape));
  if (!given) {
    const shape = embedding?.shape ?? [job.params.components];
    return { embedding, denoiser: untrainedDenoiser(job, shape, classifier) };
  }
  const described = embedding ? { clip: false, ...given } : given;
  const offered = embedding?.shape ?? classifier.shape;
  const { denoiser } = await loadDenoiser(job.files, { denoiser: described, scheduler }, offered);
  if (embedding && !ops.sameShape(denoiser.shape, embedding.shape)) {
    const fault = `inputs.denoiser takes rows of ${denoiser.shape.join('x')}`;
    throw new InputError(`${fault}. Give one for the encoder's ${embedding.shape.join('x')}.`);
  }
  return { embedding: embedding ?? pixelEmbedding(denoiser, classifier.shape), denoiser };
}

function untrainedDenoiser(job: Env, shape: ops.Shape, { classes }: ml.Classifier): Denoiser {
  const { width, depth, conditional } = job.params.denoiser;
  const { timesteps } = EMBEDDING_DIFFUSION;
  const labelCount = conditional ? classes.names.length : undefined;
  const model = buildResidualMlp(
    { shape, width, blocks: depth, timesteps, labelCount },
    job.random('denoiser'),
  );
  const known = classes.named ? [...classes.names] : classes.names.length;
  return new Denoiser(model, {
    ...EMBEDDING_DIFFUSION,
    shape: [...shape],
    ...(conditional && { classes: known }),
  });
}

/**
 * A checkpoint of version 1 holds embeddings, but not their basis. This finds it again, with the
 * same order and signs.
 */
const componentsOfVersion1: typeof ml.principalComponents = async (device, problem) => {
  const { size, count, times } = problem;
  const width = Math.min(count + problem.spare, size);
  let basis = Matrix.from1DArray(size, width, standardNormals(problem.random, size * width));
  const image = async () =>
    ml.toMatrix(await device.read(await times(device.upload(ml.fromMatrix(basis)))));
  for (let iteration = 0; iteration < problem.iterations; iteration++) {
    basis = new QrDecomposition((await image()).add(basis.mul(LEAST_VARIANCE))).orthogonalMatrix;
  }
  const within = basis.transpose().mmul(await image());
  const eigen = new EigenvalueDecomposition(within, { assumeSymmetric: true });
  const all = basis.mmul(eigen.eigenvectorMatrix).transpose().to1DArray();
  const directions = ops.tensor(all.slice(-count * size), [count, size]);
  return { directions, variances: eigen.realEigenvalues.slice(-count), rank: count };
};

/** An eigenvector's sign follows rounding. As in scikit-learn, its largest entry is made positive. */
const orientedComponents: typeof ml.principalComponents = async (device, problem) => {
  const found = await ml.principalComponents(device, problem);
  const oriented = ml.splitRows(found.directions).map((direction) => {
    const peak = direction.reduce((most, value) =>
      Math.abs(value) > Math.abs(most) ? value : most,
    );
    return direction.map((value) => value * Math.sign(peak));
  });
  return { ...found, directions: ml.stackRows(oriented) };
};

/** The data's leading principal components, each at unit variance. */
export async function fitEmbedding(job: Env, stages: ml.Stages, data: Dataset) {
  const { components, batchSize } = job.params;
  const size = productOf(data.shape);
  if (components > size) {
    throw new InputError(
      `params.components: An image has only ${size} numbers. Give at most that.`,
    );
  }
  // Saved, since the embeddings in a checkpoint mean nothing in any other basis.
  const gaussian = await stages.remember('components', () => {
    const find = stages.isResumed ? componentsOfVersion1 : orientedComponents;
    return gaussianFitter(job.device, batchSize)(data, components, job.random('directions'), find);
  });
  const directions = ops.constant(ops.tensor(gaussian.directions, [components, size]));
  const deviations = ops.constant(ops.tensor(gaussian.variances.map(Math.sqrt)));
  const mean = ops.constant(ops.tensor(gaussian.mean));
  // The Gaussian is one of pixels in [-1, 1].
  const encoder = ml.rowModel('images', data.shape, (images) => {
    const centered = sub(sub(mul(ops.reshape(images, [-1, size]), 2), 1), mean);
    return div(ops.matMul(centered, ops.transpose(directions)), deviations);
  });
  const decoder = ml.rowModel('embeddings', [components], (rows) => {
    const pixels = add(ops.matMul(mul(rows, deviations), directions), mean);
    return ops.reshape(div(add(pixels, 1), 2), [-1, ...data.shape]);
  });
  return { encoder, decoder, shape: [components] } satisfies Embedding;
}

/** For a denoiser of whole images. */
function pixelEmbedding(denoiser: Denoiser, shape: ops.Shape): Embedding {
  if (!ops.sameShape(denoiser.shape, shape)) {
    const fault = `inputs.denoiser takes rows of ${denoiser.shape.join('x')}, not ${shape.join('x')}`;
    throw new InputError(`${fault}. Give the inputs.encoder and inputs.decoder that go with it.`);
  }
  const encoder = ml.rowModel('images', shape, (images) => denoiser.fromPixels(images));
  return { encoder, decoder: ml.rowModel('rows', shape, (rows) => denoiser.toPixels(rows)), shape };
}

async function loadEmbedding(
  { files }: Context,
  given: Record<'encoder' | 'decoder', ml.ModelInput>,
  imageShape: ops.Shape,
): Promise<Embedding> {
  const whole = (model: ops.Model) => model;
  const encoder = await ml.loadModel(files, given.encoder, 'inputs.encoder', whole);
  const decoder = await ml.loadModel(files, given.decoder, 'inputs.decoder', whole);
  const shape = await explaining(encoder.name, () => resultShape(encoder.model, imageShape));
  const decoded = await explaining(decoder.name, () => resultShape(decoder.model, shape));
  if (!ops.sameShape(decoded, imageShape)) {
    const fault = `${decoder.name} gives rows of ${decoded.join('x')}`;
    throw new InputError(`${fault}. Give one of the classifier's ${imageShape.join('x')} images.`);
  }
  return { encoder: encoder.model, decoder: decoder.model, shape };
}

/** One half of an embedding, as a file that a later job can take. */
export function embeddingOutput(model: ops.Model): OutputDraft {
  return ml.modelOutput({ model, toOnnx: () => withDescription(model, EMBEDDING_KEY, {}).write() });
}

function resultShape(model: ops.Model, shape: ops.Shape): ops.Shape {
  readDescription(model, EMBEDDING_KEY, z.object({}));
  const { inputs } = model.graph;
  const declared = at(inputs, 0).shape.slice(1);
  const fits = (size: number | string, axis: number) =>
    typeof size === 'string' || size === shape[axis];
  if (inputs.length > 1 || declared.length !== shape.length || !declared.every(fits)) {
    const found = inputs.map((port) => ops.formatShape(port.shape)).join(' and ');
    throw new InputError(`It takes ${found}. Give one that takes only rows of ${shape.join('x')}.`);
  }
  return at(model.forward([ops.placeholder('rows', [2, ...shape], 'float32')]), 0).shape.slice(1);
}

import { type Dataset, withClasses } from '@shiftwork/data';
import { sameShape, type Shape, type Tensor, type Value } from '@shiftwork/engine';
import type { Environment } from '@shiftwork/kit';
import { type Classifier, Trainer } from '@shiftwork/learning';
import { at, InputError } from '@shiftwork/protocol';
import type { Stage } from '../../common/stages';
import { trainEpochs } from '../../common/train-epochs';
import { requireHoldable } from '../../diffusion/dataset-output';
import { Denoiser } from '../../diffusion/denoisers/denoiser';
import { type Description, USUAL_DESCRIPTION } from '../../diffusion/denoisers/description';
import { loadDenoiser } from '../../diffusion/denoisers/load';
import { buildResidualMlp } from '../../diffusion/denoisers/residual-mlp';
import { denoisingObjective, readNoisyBatch } from '../../diffusion/train/objective';
import { mapRows, withValues } from '../rows';
import { type Embedding, loadEmbedding, pixelEmbedding, principalComponents } from './embedding';
import type { BadOodKind } from './kind';
import { load } from './load';

type Job = Environment<BadOodKind>;

/** The schedule of "Return of Unconditional Generation". Its rows are no pixels, so none is scaled. */
export const EMBEDDING_DIFFUSION: Omit<Description, 'shape'> = {
  ...USUAL_DESCRIPTION,
  predicts: 'x0',
  betas: { name: 'scaled-linear', start: 0.0015, end: 0.0195 },
  pixelRange: [0, 1],
  clip: false,
};

/** The user's encoder, decoder and denoiser, as far as they are given. The denoiser may be untrained. */
export async function loadGenerator(
  job: Job,
): Promise<{ embedding?: Embedding; denoiser: Denoiser }> {
  const { encoder, decoder, denoiser: given, scheduler } = job.inputs;
  const { classifier } = await job.once(load);
  const embedding =
    encoder && decoder && (await loadEmbedding(job, { encoder, decoder }, classifier.shape));
  if (!given) {
    const shape = embedding?.shape ?? [job.params.components];
    return { embedding, denoiser: untrainedDenoiser(job, shape, classifier) };
  }
  const described = embedding ? { clip: false, ...given } : given;
  const offered = embedding?.shape ?? classifier.shape;
  const { denoiser } = await loadDenoiser(job.files, { denoiser: described, scheduler }, offered);
  if (embedding && !sameShape(denoiser.shape, embedding.shape)) {
    const fault = `inputs.denoiser takes rows of ${denoiser.shape.join('x')}`;
    throw new InputError(`${fault}. Give one for the encoder's ${embedding.shape.join('x')}.`);
  }
  return { embedding: embedding ?? pixelEmbedding(denoiser, classifier.shape), denoiser };
}

function untrainedDenoiser(job: Job, shape: Shape, { classes }: Classifier): Denoiser {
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

/** The training images as the denoiser takes them, with its classes if it has any. */
export async function embedData(job: Job) {
  const { data } = await job.once(load);
  const { embedding: given, denoiser } = await job.once(loadGenerator);
  requireHoldable(data.length, denoiser.shape);
  const embedding = given ?? (await principalComponents(job, data, job.params.components));
  const encode = job.device.compile<Tensor, Value>((images) =>
    at(embedding.encoder.forward([images]), 0),
  );
  const embedded = withValues(data, await mapRows(data, encode));
  return {
    embedding,
    embedded: denoiser.classes ? withClasses(embedded, denoiser.classes) : embedded,
  };
}

export async function trainDenoiser(job: Job, stage: Stage, embedded: Dataset) {
  const { denoiser } = await job.once(loadGenerator);
  const options = job.params.denoiser;
  const settings = {
    ...options,
    shuffle: true,
    augment: { name: 'none' as const },
    schedule: { name: 'cosine' as const, warmupSteps: 0 },
  };
  return trainEpochs(stage, settings, {
    trainer: new Trainer(
      job.device,
      denoiser.model,
      options.optimizer,
      denoisingObjective(denoiser),
    ),
    data: embedded,
    readBatch: (_, rows, batch) =>
      readNoisyBatch(denoiser, embedded, rows, job.random('noise', batch)),
    validate: () => Promise.resolve({}),
  });
}

import { dataInput } from '@shiftwork/datasets';
import { type AnyTensor, type Device, sameShape, type Shape, type Value } from '@shiftwork/engine';
import type { Checkpoints, Context } from '@shiftwork/job-runtime';
import { type Defended, differentiable } from '@shiftwork/ml';
import { denoiserInput, loadDenoiser, Sampler, schedulerInput } from '@shiftwork/ml/diffusion';
import type { Random } from '@shiftwork/random';
import { fileInput, integerBetween, methodDefiner, type OptionsOf } from '@shiftwork/spec';
import { InputError } from '@shiftwork/util';
import type { NormalsVersion } from './normals';

/** For any kind that runs purifiers. Each purifier asks for those that it needs. */
export const purifierInputs = {
  denoiser: denoiserInput.optional(),
  scheduler: schedulerInput,
  purifier: fileInput.optional().describe('For the oap purifiers: the network of diffusion.oap.'),
  anchors: dataInput.optional().describe('For oap-dual: the anchors of diffusion.oap.'),
};

type Inputs = OptionsOf<typeof purifierInputs>;

export const sampling = {
  steps: integerBetween(2, 100_000)
    .default(100)
    .describe('Equal steps from pure noise to an image. Starting lower takes that part of them.'),
  codebookSize: integerBetween(1, 2 ** 20)
    .default(256)
    .describe('Noise vectors to choose from at each step.'),
};

export type Sampling = OptionsOf<typeof sampling>;

/** All the randomness of one batch. */
export interface Draws {
  /** The codebook's, which all rows share. */
  codebook: Random;
  /** One for each row. */
  streams: readonly Random[];
  /** The latest, unless the images belong with some that an earlier one drew. */
  normals?: NormalsVersion;
  /** Where sampling may be saved between steps. */
  checkpoints?: Checkpoints;
}

export interface Drawn {
  /** They belong to the current scope. */
  images: AnyTensor;
  /** For each step but the last, each row's index: given only where they rebuild the images. */
  indices?: number[][];
}

/** Redraws images in [0, 1] without what an attack added to them. */
export interface Purifier {
  /** Denoiser passes for one image. Without any, it draws nothing at random. */
  passes: number;
  purify(images: AnyTensor, draws: Draws): Promise<Drawn>;
  /** As `purify`, with the exact backward pass; or a sentence on why there is none. */
  differentiate: ((images: AnyTensor, draws: Draws) => Promise<Defended>) | { impossible: string };
}

export interface PurifierContext {
  job: Context;
  inputs: Inputs;
  /** Of the images that it will get. */
  shape: Shape;
  sampling: Sampling;
  /** One that the job has loaded already. */
  sampler?: Sampler;
}

export const definePurifier = methodDefiner<PurifierContext, Promise<Purifier>>();

/** A purifier that is one expression, and so has a gradient. */
export function directPurifier(device: Device, transform: (images: Value) => Value): Purifier {
  const defend = differentiable(device, transform);
  const apply = (images: AnyTensor) => Promise.resolve(defend(images));
  return { passes: 0, purify: apply, differentiate: apply };
}

export function requireInput<Given, Name extends keyof Given & string>(inputs: Given, name: Name) {
  const input = inputs[name];
  if (!input) {
    throw new InputError(`It needs inputs.${name}. Give one.`);
  }
  return input;
}

export async function samplerOf({ job, inputs, shape, sampler }: PurifierContext) {
  if (sampler) {
    return sampler;
  }
  const sources = { denoiser: requireInput(inputs, 'denoiser'), scheduler: inputs.scheduler };
  const { denoiser } = await loadDenoiser(job.files, sources, shape);
  if (!sameShape(denoiser.shape, shape)) {
    const fault = `inputs.denoiser takes ${denoiser.shape.join('x')}, not ${shape.join('x')}`;
    throw new InputError(`${fault}. Give one that was trained on such images.`);
  }
  return new Sampler(job.device, denoiser);
}

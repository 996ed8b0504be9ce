import { sameShape, type Shape, type Tensor } from '@shiftwork/engine';
import type { Surroundings } from '@shiftwork/kit';
import { count, InputError, methodDefiner } from '@shiftwork/protocol';
import type { View } from '../../adversarial/attacks/victim';
import type { Draws, Drawn } from '../codebook/codebook-sampler';
import type { Sampling } from '../codebook/options';
import { loadDenoiser } from '../denoisers/load';
import { ImageSampler } from '../process/image-sampler';
import type { PurifierInputs } from './inputs';

/** Redraws images in [0, 1] without what an attack added to them. */
export interface Purifier {
  /** Denoiser passes for one image. Without any, it draws nothing at random. */
  passes: number;
  purify(images: Tensor, draws: Draws): Promise<Drawn>;
  /** As `purify`, with the exact way back for a gradient; or a sentence on why there is none. */
  differentiate: ((images: Tensor, draws: Draws) => Promise<View>) | { impossible: string };
}

export interface PurifierContext {
  job: Surroundings;
  inputs: PurifierInputs;
  /** Of the images that it will get. */
  shape: Shape;
  sampling: Sampling;
  /** One that the job has loaded already. */
  sampler?: ImageSampler;
}

export const definePurifier = methodDefiner<PurifierContext, Promise<Purifier>>();

export const startTime = count
  .default(100)
  .describe("The time up to which images are noised, on the scale of the denoiser's schedule.");

export function requireInput<Name extends keyof PurifierInputs>(
  inputs: PurifierInputs,
  name: Name,
) {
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
  return new ImageSampler(job.device, denoiser);
}

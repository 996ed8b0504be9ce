import * as ops from '@shiftwork/engine';
import { mul, sub, type Tensor, type Value } from '@shiftwork/engine';
import { iterate, jit } from '@shiftwork/ml';
import type { GaussianStep, ReverseStep, Sampler } from '@shiftwork/ml/diffusion';
import { count } from '@shiftwork/spec';
import { at } from '@shiftwork/util';
import { definePurifier, type Draws, type Purifier, samplerOf } from './purifier';

/** t* */
export const startTime = count
  .default(100)
  .describe("The time up to which images are noised, on the scale of the denoiser's schedule.");

/** Moves the rows after each step, by a share that depends on the step. */
interface Guidance {
  pull(rows: Value, share: Value): Value;
  shareOf(step: ReverseStep): number;
}

/** Gives the purifier that noises images up to the first of some steps, and then takes them. */
export function diffPureWith(sampler: Sampler, guidance?: Guidance) {
  const { device } = sampler;
  type Inputs = ops.Traced<GaussianStep & { share: Tensor }>;
  const step = (inputs: Inputs) => {
    const { next } = sampler.gaussianStep(inputs);
    return guidance?.pull(next, inputs.share) ?? next;
  };
  const forward = jit(device, step);
  const backward = jit(device, (inputs: Inputs, upstream: Value) =>
    ops.gradient(ops.dot(step(inputs), upstream), inputs.noisy),
  );
  // The two changes of range cancel, which leaves the first noising and the last clipping.
  const throughEnds = jit(device, (upstream: Value, images: Value, signal: Value) =>
    ops.gate(mul(upstream, signal), mul(images, sub(1, images))),
  );
  const inputsOf = (noisy: ops.AnyTensor, own: ReverseStep, { streams }: Draws) => ({
    ...sampler.inputsOf(noisy, own, streams),
    share: ops.scalar(guidance?.shareOf(own) ?? 0),
  });

  return (steps: ReverseStep[]): Purifier => {
    const { from } = at(steps, 0);

    /** `path` gets the rows before each step: on the host, as a GPU would have to hold them all. */
    async function purify(images: ops.AnyTensor, draws: Draws, path?: Tensor[]) {
      const start = sampler.addNoise(sampler.toRows(images), from, draws.streams);
      const advance = async (noisy: ops.AnyTensor, own: ReverseStep) => {
        path?.push(await device.read(noisy));
        return { rows: forward(inputsOf(noisy, own, draws)) };
      };
      const { rows } = await sampler.run(start, steps, advance, draws.checkpoints);
      return { images: await sampler.toImages(rows) };
    }

    /** Step by step, as OAP's Section 3.4 asks: one solve over the whole path is a weaker attack. */
    async function differentiate(given: ops.AnyTensor, draws: Draws) {
      const path: Tensor[] = [];
      const { images } = await device.scope(() => purify(given, draws, path));
      const backpropagate = (upstream: ops.AnyTensor) => {
        const atEnd = throughEnds(upstream, images, ops.scalar(from.signal));
        return iterate<Tensor>(device, steps.length, atEnd, (gradient, done) =>
          backward(inputsOf(at(path, -1 - done), at(steps, -1 - done), draws), gradient),
        );
      };
      return { images, backward: backpropagate };
    }

    return { passes: steps.length, purify, differentiate };
  };
}

export const diffPure = definePurifier({
  name: 'diffpure',
  description: 'Noises an image part of the way, and denoises it with Gaussian noise.',
  paper: {
    title: 'Diffusion Models for Adversarial Purification',
    url: 'https://arxiv.org/abs/2205.07460',
    code: 'https://github.com/NVlabs/DiffPure',
  },
  options: { startTime },
  async create(options, context) {
    const sampler = await samplerOf(context);
    const { schedule } = sampler.denoiser;
    return diffPureWith(sampler)(schedule.steps(context.sampling.steps, options.startTime));
  },
});

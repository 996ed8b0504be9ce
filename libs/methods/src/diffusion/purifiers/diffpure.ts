import { definePurifier, samplerOf, startTime } from './purifier';
import { Renoiser } from './renoiser';

export const diffPure = definePurifier({
  name: 'diffpure',
  description: 'Noises an image part of the way, and denoises it with Gaussian noise.',
  options: { startTime },
  create: async (options, context) =>
    new Renoiser(context, await samplerOf(context), options.startTime),
});

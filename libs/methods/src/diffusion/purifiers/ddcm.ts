import type { Tensor, Value } from '@shiftwork/engine';
import { z } from 'zod';
import { CodebookSampler, type Draws } from '../codebook/codebook-sampler';
import { switchTime } from '../codebook/options';
import { atRandom, type IndexRule, switching } from '../codebook/rules';
import { blurred, enlarge } from './blur';
import { Renoiser } from './renoiser';
import {
  definePurifier,
  type Purifier,
  type PurifierContext,
  samplerOf,
  startTime,
} from './purifier';

const NO_GRADIENT = {
  impossible:
    'A codebook is searched by argmax, whose gradient is zero, so the attack would be blind ' +
    'and the purifier would seem robust.',
};

const blurOptions = {
  blur: z.boolean().default(true).describe('Match a blurred copy of the image.'),
  enlarge,
};

type Enhancement = z.output<z.ZodObject<typeof blurOptions>> & { switchTime: number };
type Steering = (images: Tensor, draws: Draws) => Promise<IndexRule>;

/** Matches each image, or in the enhanced form its blurred copy and then nothing. */
async function load(context: PurifierContext, enhancement?: Enhancement) {
  const { device } = context.job;
  const codebooks = new CodebookSampler(device, await samplerOf(context), context.sampling);
  const { blur = false, enlarge, switchTime = 0 } = enhancement ?? {};
  codebooks.sampler.denoiser.schedule.requireWithin('"switchTime"', switchTime);
  const soften = device.compile<Tensor, Value>((images) => blurred(images, enlarge));
  const steer: Steering = async (images, { streams }) => {
    const match = await codebooks.matching(blur ? await soften(images) : images);
    return switching(match, switchTime, atRandom(streams));
  };
  return { codebooks, steer };
}

async function redrawing(context: PurifierContext, enhancement?: Enhancement): Promise<Purifier> {
  const { codebooks, steer } = await load(context, enhancement);
  return {
    passes: codebooks.steps.length,
    purify: async (images, draws) => codebooks.draw(await steer(images, draws), draws),
    differentiate: NO_GRADIENT,
  };
}

async function pluggedIn(context: PurifierContext, time: number, enhancement?: Enhancement) {
  const { codebooks, steer } = await load(context, enhancement);
  const renoiser = new Renoiser(context, codebooks.sampler, time);
  return {
    passes: renoiser.passes,
    async purify(images, draws) {
      const noise = codebooks.noiseBy(await steer(images, draws), draws);
      return renoiser.purify(images, draws, noise);
    },
    differentiate: NO_GRADIENT,
  } satisfies Purifier;
}

export const ddcm = definePurifier({
  name: 'ddcm',
  description: 'Redraws an image from noise, by the codebook vectors that lead towards it.',
  options: {},
  create: (_, context) => redrawing(context),
});

export const eddcm = definePurifier({
  name: 'eddcm',
  description: 'As ddcm, towards a blurred copy, and with random vectors for the last details.',
  options: {
    switchTime: switchTime.describe('The time from which vectors are chosen at random.'),
    ...blurOptions,
  },
  create: (options, context) => redrawing(context, options),
});

export const diffPureDdcm = definePurifier({
  name: 'diffpure-ddcm',
  description: 'DiffPure, with codebook vectors that lead towards the image as its noise.',
  options: { startTime },
  create: (options, context) => pluggedIn(context, options.startTime),
});

export const diffPureEddcm = definePurifier({
  name: 'diffpure-eddcm',
  description: 'As diffpure-ddcm, towards a blurred copy, and at random for the second half.',
  options: { startTime, ...blurOptions },
  create: (options, context) =>
    pluggedIn(context, options.startTime, { ...options, switchTime: options.startTime / 2 }),
});

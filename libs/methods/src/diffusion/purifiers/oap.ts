import { loadDataset, rowsOf } from '@shiftwork/data';
import { blend, clip, dot, gradient, scalar, type Tensor, type Value } from '@shiftwork/engine';
import { fitShape, readInputs } from '@shiftwork/learning';
import { count, fraction, InputError, range, sumOf } from '@shiftwork/protocol';
import { z } from 'zod';
import { ColourTransport } from '../oap/colour-transport';
import { loadRestorer } from '../oap/restorer';
import type { ImageSampler } from '../process/image-sampler';
import type { Moment } from '../process/sampler';
import { directPurifier } from './direct';
import {
  definePurifier,
  type PurifierContext,
  requireInput,
  samplerOf,
  startTime,
} from './purifier';
import { type Pull, Renoiser } from './renoiser';

// "Test-time Adversarial Defense with Opposite Adversarial Path and High Attack Time Cost"

const guidance = {
  startTime,
  eta: fraction
    .default(0.0025)
    .describe("How far each time step pulls towards the network's output."),
};

function restorerOf({ job, inputs, shape }: PurifierContext) {
  return loadRestorer(job.files, requireInput(inputs, 'purifier'), shape);
}

async function pullOf(
  context: PurifierContext,
  { denoiser }: ImageSampler,
  options: z.output<z.ZodObject<typeof guidance>>,
): Promise<Pull> {
  const { device, warn } = context.job;
  const restorer = await restorerOf(context);
  const { noiseTime = options.startTime } = restorer;
  if (noiseTime === 0) {
    throw new InputError('inputs.purifier has never seen noise. Train it with "noiseAware: true".');
  }
  if (noiseTime < options.startTime) {
    warn(
      `inputs.purifier saw noise up to time ${noiseTime}, but guides from ${options.startTime}.`,
    );
  }
  const pulled = (rows: Value, share: Value) =>
    blend(rows, denoiser.fromPixels(restorer.restore(denoiser.toPixels(rows))), share);
  const forward = device.compile<[Tensor, Tensor], Value>((all) => pulled(...all));
  const backward = device.compile<[Tensor, Tensor, Tensor], Value>(([rows, share, slope]) =>
    gradient(dot(pulled(rows, share), slope), rows),
  );
  // A step that spans several times pulls as far as they would have together.
  const shareOf = ({ step }: Moment) =>
    scalar(1 - (1 - options.eta) ** (step.from.time - step.to.time));
  return {
    guide: (next, moment) => forward([next, shareOf(moment)]),
    pullBack: (slope, next, moment) => backward([next, shareOf(moment), slope]),
  };
}

export const oap = definePurifier({
  name: 'oap',
  description: 'One pass of a network that diffusion.oap has trained.',
  options: {},
  async create(_, context) {
    const restorer = await restorerOf(context);
    return directPurifier(context.job.device, (images) => clip(restorer.restore(images), 0, 1));
  },
});

export const oapGuided = definePurifier({
  name: 'oap-guided',
  description: 'DiffPure, pulled after each step towards what a noise-aware network gives.',
  options: guidance,
  async create(options, context) {
    const sampler = await samplerOf(context);
    const pull = await pullOf(context, sampler, options);
    return new Renoiser(context, sampler, options.startTime, pull);
  },
});

async function loadAnchors({ job, inputs, shape }: PurifierContext): Promise<Tensor> {
  const given = await loadDataset(job, requireInput(inputs, 'anchors'), 'inputs.anchors');
  return readInputs(fitShape(given, shape, job.warn), rowsOf(given));
}

export const oapDual = definePurifier({
  name: 'oap-dual',
  description: "Two paths, one in an anchor's colours. An interpretation of the paper's outline.",
  options: {
    ...guidance,
    rounds: count.pipe(z.number().max(16)).default(2).describe('Each starts from half the time.'),
  },
  async create(options, context) {
    const transport = new ColourTransport(context.job.device, context.shape);
    const nearestAnchors = await transport.nearestAmong(await loadAnchors(context));
    const sampler = await samplerOf(context);
    const pull = await pullOf(context, sampler, options);
    const rounds = range(options.rounds).map((round) => {
      const time = Math.ceil(options.startTime / 2 ** round);
      const guided = new Renoiser(context, sampler, time, pull);
      return { guided, plain: new Renoiser(context, sampler, time) };
    });
    return {
      passes: sumOf(rounds.map(({ guided, plain }) => guided.passes + plain.passes)),
      differentiate: { impossible: 'It picks anchors by their distance, which has no gradient.' },
      async purify(given, { codebook, streams }) {
        let images = given;
        for (const [round, { guided, plain }] of rounds.entries()) {
          const drawsOf = (path: string) => ({
            codebook,
            streams: streams.map((stream) => stream.fork(path, round)),
          });
          const recoloured = await transport.recolour(images, await nearestAnchors(images));
          const first = await guided.purify(images, drawsOf('guided'));
          const second = await plain.purify(recoloured, drawsOf('plain'));
          images = await transport.recolour(second.images, first.images);
        }
        return { images };
      },
    };
  },
});

import { dataInput } from '@shiftwork/datasets';
import type { Environment, JobContext } from '@shiftwork/job-runtime';
import { batchSize, modelInput } from '@shiftwork/ml';
import { count, defineKind, fileInput, looseText } from '@shiftwork/spec';
import type { FieldError } from '@shiftwork/util';
import { z } from 'zod';
import { DDCM, switchTime } from '../algorithms/ddcm';
import { purifierInputs, sampling } from '../algorithms/purifier';
import { purifiers, withoutDenoiser } from '../algorithms/purifiers';

const inputs = z.strictObject({
  ...purifierInputs,
  data: dataInput.optional().describe('Images to compress, purify, imitate or compare with.'),
  model: modelInput.optional().describe('A classifier to attack, or to score purified images.'),
  indices: fileInput.optional().describe('The index file to decompress.'),
});

const drawing = { ...sampling, batchSize: batchSize(32) };

const imageCount = count.default(60);

function mode<Name extends string, Options extends z.ZodRawShape>(
  name: Name,
  description: string,
  options: Options,
) {
  return z.strictObject({ mode: z.literal(name).describe(description), ...options });
}

const params = z.discriminatedUnion('mode', [
  mode('sample', 'Draw new images.', {
    ...drawing,
    count: imageCount.describe('Images to draw.'),
    class: looseText().optional().describe('The class to draw. By default, each in turn.'),
  }),
  mode('compress', 'Turn images into an index file.', drawing),
  mode('decompress', 'Rebuild the images of an index file.', {}),
  mode('purify', 'Redraw images without what an attack added.', {
    ...drawing,
    method: purifiers.defaultingTo({ name: 'ddcm' }).describe('The purifier.'),
  }),
  mode('attack', 'Draw images that a classifier takes for another class.', {
    ...drawing,
    count: imageCount.describe('Images to draw, where inputs.data gives none to imitate.'),
    target: looseText()
      .optional()
      .describe("The class to be taken for. By default, the one after each image's own."),
    switchTime: switchTime.describe("The time from which the classifier's gradient chooses."),
    tries: count.default(3).describe('The most draws of an image, each with a new seed.'),
    throughDenoiser: z
      .boolean()
      .default(true)
      .describe('False takes the gradient at the predicted image: cheaper, but not the paper.'),
  }),
]);

type Inputs = z.output<typeof inputs>;
type Params = z.output<typeof params>;
export type Mode<Name extends Params['mode']> = Extract<Params, { mode: Name }>;

const INPUTS: Record<Params['mode'], Record<'needs' | 'takes', (keyof Inputs)[]>> = {
  sample: { needs: ['denoiser'], takes: [] },
  compress: { needs: ['denoiser', 'data'], takes: [] },
  decompress: { needs: ['denoiser', 'indices'], takes: ['data'] },
  purify: { needs: ['denoiser', 'data'], takes: ['model', 'purifier', 'anchors'] },
  attack: { needs: ['denoiser', 'model'], takes: ['data'] },
};

function checkInputs(given: Inputs, chosen: Params): FieldError[] {
  const { needs, takes } = INPUTS[chosen.mode];
  const isDirect =
    'method' in chosen && withoutDenoiser.some((one) => one.name === chosen.method.name);
  const missing = needs.filter((name) => !given[name] && !(isDirect && name === 'denoiser'));
  const read: string[] = [...needs, ...takes, 'scheduler'];
  const unread = Object.keys(given).filter((name) => !read.includes(name));
  const fault = (message: string) => (name: string) => ({ path: `inputs.${name}`, message });
  return [
    ...missing.map(fault(`is required in the mode "${chosen.mode}"`)),
    ...unread.map(fault(`is not read in the mode "${chosen.mode}". Remove it.`)),
  ];
}

export const codebookKind = defineKind({
  name: 'diffusion.codebook',
  description:
    'Sample, compress, attack or purify images by choosing diffusion noise from a codebook.',
  paper: DDCM,
  execution: 'compute',
  inputs,
  params,
  outputs: {
    images: { type: 'dataset', description: 'The images, with any labels, for other jobs.' },
    examples: { type: 'images', description: 'The first images, below those that they came from.' },
    indices: { type: 'file', description: 'The index file, wherever indices rebuild the images.' },
    results: { type: 'table', description: "Each image's PSNR, prediction and tries." },
  },
  check: (spec) => checkInputs(spec.inputs, spec.params),
});

export type Job = JobContext<typeof codebookKind>;
export type Env = Environment<typeof codebookKind>;

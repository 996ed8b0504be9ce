import { dataInput } from '@shiftwork/datasets';
import type { Environment, JobContext } from '@shiftwork/job-runtime';
import { batchSize, modelInput } from '@shiftwork/ml';
import { checkTextInputs, imageSize, logitScale, template, textInputs } from '@shiftwork/ml/clip';
import {
  choiceList,
  type Chosen,
  defineKind,
  family,
  fileInput,
  labelOf,
  positiveFraction,
  type SpecOf,
} from '@shiftwork/spec';
import type { FieldError } from '@shiftwork/util';
import { z } from 'zod';
import { dpm, energy, largestLogit, mcm, msp } from './baselines';
import { T_QPM, tQpm } from './t-qpm';

export const monitors = family([tQpm, dpm, mcm, msp, energy, largestLogit]);

export type MonitorChoice = Chosen<typeof monitors>;

/** Captions can give the answer away, so whatever reads them is also run without. */
export function withCaptionFreeTwins(chosen: readonly MonitorChoice[]): MonitorChoice[] {
  return chosen.flatMap((method) =>
    method.name === 't-qpm' && method.captions
      ? [method, { ...method, as: `${labelOf(method)}-no-captions`, captions: false }]
      : [method],
  );
}

const SETS = ['reference', 'data', 'ood'] as const;

export type SetName = (typeof SETS)[number];

const captionFile = fileInput.optional();

const period = z.strictObject({
  reference: dataInput.describe('Labelled images of the known classes, as they look now.'),
  data: dataInput.describe('Images to score. To measure detection, only of known classes.'),
  ood: dataInput.optional().describe('Images of unknown classes, to measure detection.'),
  captions: z
    .strictObject({
      reference: captionFile.describe("The reference's captions."),
      data: captionFile.describe("The data's captions."),
      ood: captionFile.describe("The unknown images' captions."),
    })
    .optional()
    .describe('For each set: JSON with its captions, or NPZ with their embeddings.'),
});

const inputs = z.strictObject({
  model: modelInput.describe("With texts, CLIP's image encoder. Without, any image classifier."),
  ...textInputs,
  text: textInputs.text.describe('Ready embeddings as NPZ, or a JSON list of class names.'),
  periods: z.array(period).min(1).describe('In the order of time.'),
  state: fileInput.optional().describe("An earlier job's state, whose periods these follow."),
});

const params = z.strictObject({
  methods: choiceList(monitors.schema)
    .refine((chosen) => chosen.length > 0, 'is empty')
    .prefault(['t-qpm', 'dpm', 'mcm'])
    .describe('The detectors to compare.'),
  twin: z
    .enum(['blur', 'jpeg'])
    .default('blur')
    .describe("How each image's corrupted twin is made."),
  passRate: positiveFraction
    .default(0.99)
    .describe("The share of the first period's reference that the threshold lets pass."),
  logits: z
    .enum(['model', 'class-means'])
    .default('model')
    .describe("For a classifier: its own, or its features' cosines with each class's first mean."),
  template,
  logitScale,
  imageSize,
  batchSize: batchSize(50),
});

type Spec = SpecOf<typeof inputs, typeof params>;

function hasTexts({ text, textEncoder, tokenizer }: Spec['inputs']): boolean {
  return (text ?? textEncoder ?? tokenizer) !== undefined;
}

export function hasCaptions({ periods }: Spec['inputs']): boolean {
  return periods.some(({ captions }) => captions !== undefined);
}

function checkCaptionFiles({ periods }: Spec['inputs']): FieldError[] {
  const missing = 'is required. Caption every set or none, or having one would give an image away.';
  return periods.flatMap((own, index) =>
    SETS.filter((set) => Boolean(own[set]) !== Boolean(own.captions?.[set])).map((set) => ({
      path: `inputs.periods.${index}.captions.${set}`,
      message: own[set] ? missing : `has no images. Add "${set}" to the period, or remove it.`,
    })),
  );
}

function checkCaptions({ inputs: given, params: { methods } }: Spec): FieldError[] {
  if (!hasTexts(given)) {
    const message = 'is required with captions: give ready embeddings, or a text encoder.';
    return [{ path: 'inputs.text', message }];
  }
  const labels = withCaptionFreeTwins(methods).map(labelOf);
  const taken = labels.find((label, index) => labels.indexOf(label) < index);
  const message = `"${taken}" is the label of a run without captions. Choose another with "as".`;
  return [...checkCaptionFiles(given), ...(taken ? [{ path: 'params.methods', message }] : [])];
}

function checkClip({ inputs: given, params: { logits } }: Spec): FieldError[] {
  const message = 'is for a classifier without texts. Remove it, or the texts.';
  const misplaced = logits === 'model' ? [] : [{ path: 'params.logits', message }];
  return [...checkTextInputs(given), ...misplaced];
}

export const temporalKind = defineKind({
  name: 'ood.temporal',
  description: 'Spot unknown classes in a stream of images, and perhaps captions, that drifts.',
  paper: T_QPM,
  execution: 'compute',
  inputs,
  params,
  outputs: {
    periods: { type: 'table', description: "Each method's weights and results in each period." },
    scores: { type: 'table', description: "For each period, every image's scores and decision." },
    references: { type: 'json', description: "For each period, the classes' references." },
    roc: { type: 'chart', description: "For each period with an OOD set, every method's curve." },
    state: { type: 'json', description: 'What a job on later periods continues from.' },
  },
  check: (spec) => [
    ...(hasTexts(spec.inputs) ? checkClip(spec) : []),
    ...(hasCaptions(spec.inputs) ? checkCaptions(spec) : []),
  ],
});

export type Job = JobContext<typeof temporalKind>;
export type Env = Environment<typeof temporalKind>;

import { dataInput } from '@shiftwork/datasets';
import type { Environment, JobContext } from '@shiftwork/job-runtime';
import * as ml from '@shiftwork/ml';
import { checkTextInputs, imageSize, logitScale, template, textInputs } from '@shiftwork/ml/clip';
import {
  algorithm,
  choice,
  count,
  defineKind,
  fraction,
  nonNegativeNumber,
  oneOrMany,
  oneOrNamed,
  type OptionsOf,
  positiveFraction,
  positiveNumber,
  type SpecOf,
} from '@shiftwork/spec';
import type { FieldError } from '@shiftwork/util';
import { z } from 'zod';

const paper = {
  title: 'Towards Calibrated Robust Fine-Tuning of Vision-Language Models',
  url: 'https://arxiv.org/abs/2311.01723',
  code: 'https://github.com/MLAI-Yonsei/CaRot',
};

const FLYP = {
  title: 'Finetune like you pretrain: Improved finetuning of zero-shot vision models',
  url: 'https://arxiv.org/abs/2212.00638',
  code: 'https://github.com/locuslab/FLYP',
};

/** A teacher that moves more often stays too near the student to teach it. */
export const SHORTEST_USEFUL_PERIOD = 5;

const lambda = (preset: number) =>
  nonNegativeNumber.default(preset).describe("The weight of the teacher's soft targets.");

const teacherOptions = {
  lambda: lambda(1),
  teacherEvery: count
    .optional()
    .describe('Steps between two moves of the teacher. By default a fiftieth of all steps.'),
  shortestPeriod: count
    .default(SHORTEST_USEFUL_PERIOD)
    .describe('The least that the default of teacherEvery may be.'),
  teacherMomentum: z
    .tuple([fraction, fraction])
    .default([0.05, 0.9])
    .describe('How much of itself the teacher keeps in a move, at first and in the end.'),
  ramp: fraction.default(0.2).describe('The share of the steps over which the momentum rises.'),
  distil: z
    .enum(['both', 'rows', 'columns'])
    .default('both')
    .describe("For CLIP: each image's choice of texts (rows), or each text's of images (columns)."),
};

export type TeacherOptions = OptionsOf<typeof teacherOptions>;

const penalties = {
  orthogonality: nonNegativeNumber
    .default(0.2)
    .describe("The weight of the image projection's distance from an orthogonal one."),
  overlap: nonNegativeNumber
    .default(0.05)
    .describe('The weight of the norm of the product of the two projections.'),
};

export type Penalties = OptionsOf<typeof penalties>;

export const methods = choice([
  algorithm(
    'carot',
    'A slowly moving copy of the model supplies soft targets.',
    teacherOptions,
    paper,
  ),
  algorithm(
    'carot-v2',
    "For CLIP: the authors' later version, with two penalties on the projections.",
    { ...teacherOptions, lambda: lambda(1.5), ...penalties },
    paper,
  ),
  algorithm(
    'plain',
    'The labels alone: cross-entropy for a classifier, and FLYP for CLIP.',
    {},
    FLYP,
  ),
]);

const inputs = z.strictObject({
  model: ml.modelInput.describe("A classifier, or with a text encoder, CLIP's image encoder."),
  data: dataInput.describe('Labelled rows to learn from.'),
  validation: dataInput
    .optional()
    .describe('Labelled rows like the data, which are scored each epoch and fit the temperature.'),
  test: oneOrNamed(dataInput)
    .optional()
    .describe('Labelled rows to score before and after, or a map of names to several sets.'),
  ...textInputs,
  text: textInputs.text.describe('A JSON list of class names, for labels that are bare numbers.'),
});

const attack = z.strictObject({
  eps: positiveFraction.describe('The largest change to a pixel in [0, 1].'),
  steps: ml.unrolledSteps.default(2).describe('Signed gradient steps.'),
  stepSize: positiveNumber.optional().describe('By default as in the attack pgd.'),
});

const params = z.strictObject({
  method: methods.prefault({ name: 'carot' }).describe('What is minimised.'),
  labelSmoothing: fraction.default(0).describe('The share of each target that is spread evenly.'),
  attack: attack.optional().describe('Train on attacked images.'),
  blends: oneOrMany(z.array(fraction))
    .default([0.5])
    .describe("The tuned weights' shares in blends with the original ones (WiSE-FT)."),
  keepTeacher: z.boolean().default(false).describe('Also score and write the teacher.'),
  trained: z
    .enum(['all', 'projections'])
    .default('all')
    .describe('For CLIP: with projections, the rest of each encoder is frozen and runs only once.'),
  targets: z
    .enum(['diagonal', 'classes'])
    .default('diagonal')
    .describe("For CLIP: whether an image matches only its own text, or all of its class's."),
  template,
  logitScale: logitScale.describe("For CLIP: the scale that training starts from. CLIP's is 100."),
  imageSize,
  restoreBatchNorm: ml.restoreBatchNorm,
  ...ml.trainingOptions({
    epochs: 10,
    batchSize: 64,
    optimizer: { name: 'adamw', lr: 1e-5, weightDecay: 0.1 },
  }),
  chunkSize: count
    .optional()
    .describe('Rows that pass through the model at once. It saves memory, and changes no loss.'),
  schedule: ml.schedules.schema
    .optional()
    .describe('By default cosine, after a warm-up over a fiftieth of the steps.'),
});

type Spec = SpecOf<typeof inputs, typeof params>;

/** The errors of the fields for which a fault holds. */
function faults(holds: Record<string, unknown>, message: string): FieldError[] {
  const paths = Object.keys(holds).filter((path) => holds[path]);
  return paths.map((path) => ({ path, message }));
}

function checkClassifierForm({ inputs: given, params: { method, trained, targets } }: Spec) {
  const forClip = {
    'inputs.text': given.text,
    'params.method': method.name === 'carot-v2',
    'params.method.distil': 'distil' in method && method.distil === 'columns',
    'params.trained': trained !== 'all',
    'params.targets': targets !== 'diagonal',
  };
  const cure = 'Add inputs.textEncoder and inputs.tokenizer, or remove it';
  return faults(forClip, `is for tuning both halves of a CLIP. ${cure}.`);
}

function checkCombinations({ inputs: { test = {} }, params: given }: Spec): FieldError[] {
  const { method, keepTeacher, trained, chunkSize = Infinity } = given;
  const changesImages = {
    'params.attack': given.attack,
    'params.augment': given.augment.name !== 'none',
  };
  return [
    ...faults(
      { 'inputs.test.validation': 'validation' in test },
      'would share its results with inputs.validation. Rename the set.',
    ),
    ...faults(
      trained === 'projections' ? changesImages : {},
      'cannot be combined with "trained: projections", which sees each image once. Remove one.',
    ),
    ...faults(
      { 'params.chunkSize': given.attack && chunkSize < given.batchSize },
      'cannot be combined with params.attack, which needs the whole batch at once. Remove one.',
    ),
    ...faults(
      { 'params.keepTeacher': keepTeacher && method.name === 'plain' },
      'needs a teacher, and "plain" has none. Choose "carot" with "lambda: 0".',
    ),
  ];
}

export const carotKind = defineKind({
  name: 'train.carot',
  description: 'Fine-tune a CLIP or a classifier so that its confidence stays honest under shift.',
  paper,
  execution: 'compute',
  fansOut: false,
  inputs,
  params,
  outputs: {
    model: {
      type: 'model',
      description: 'The classifier; also blend-SHARE/, best/ and teacher/model.',
    },
    encoder: { type: 'model', description: 'For CLIP: the image encoder of each such model.' },
    textEncoder: { type: 'model', description: 'For CLIP: the text encoder of each such model.' },
    comparison: {
      type: 'table',
      description: "Each model's accuracy and calibration on each set.",
    },
    reliability: { type: 'chart', description: 'For each set, accuracy against confidence.' },
  },
  budget: 'epochs',
  check(spec) {
    const isClip = spec.inputs.textEncoder ?? spec.inputs.tokenizer;
    const ofForm = isClip ? checkTextInputs(spec.inputs) : checkClassifierForm(spec);
    return [...ofForm, ...checkCombinations(spec), ...ml.checkKeepBest(spec)];
  },
});

export type Job = JobContext<typeof carotKind>;
export type Env = Environment<typeof carotKind>;
export type CarotParams = z.output<typeof params>;

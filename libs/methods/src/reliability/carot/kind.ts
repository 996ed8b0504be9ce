import { dataInput } from '@shiftwork/data';
import { modelInput, optimizers, schedules } from '@shiftwork/learning';
import {
  count,
  defineKind,
  type FieldError,
  fraction,
  numeric,
  oneOrMany,
  oneOrNamed,
  positiveNumber,
  type SpecOf,
} from '@shiftwork/protocol';
import { z } from 'zod';
import { MOST_ATTACK_STEPS } from '../../adversarial/finetune/kind';
import { augment, batchSize, fineTuning, shuffle } from '../../common/options';
import {
  checkTextInputs,
  imageSize,
  logitScale,
  template,
  textInputs,
} from '../../zero-shot/options';
import { tuningMethods } from './methods';

const inputs = z.strictObject({
  model: modelInput.describe("A classifier, or with a text encoder, CLIP's image encoder."),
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
  eps: numeric(z.number().positive().max(1)).describe('The largest change to a pixel in [0, 1].'),
  steps: numeric(z.number().int().min(1).max(MOST_ATTACK_STEPS))
    .default(2)
    .describe('Signed gradient steps.'),
  stepSize: positiveNumber.optional().describe('By default as in the attack pgd.'),
});

const params = z.strictObject({
  method: tuningMethods.defaultingTo({ name: 'carot' }).describe('What is minimised.'),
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
  epochs: count.default(10).describe('Passes over the data.'),
  batchSize: batchSize(64),
  chunkSize: count
    .optional()
    .describe('Rows that pass through the model at once. It saves memory, and changes no loss.'),
  optimizer: optimizers
    .defaultingTo({ name: 'adamw', lr: 1e-5, weightDecay: 0.1 })
    .describe('How gradients become steps.'),
  schedule: schedules.schema
    .optional()
    .describe('By default cosine, after a warm-up over a fiftieth of the steps.'),
  augment,
  shuffle,
  freeze: fineTuning.freeze,
  clipNorm: fineTuning.clipNorm,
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
  execution: 'compute',
  inputs,
  params,
  outputs: {
    model: { type: 'model', description: 'The classifier; also blend-SHARE/ and teacher/model.' },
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
    return [...ofForm, ...checkCombinations(spec)];
  },
});

export type CarotKind = typeof carotKind;

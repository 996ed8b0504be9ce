import { dataInput } from '@shiftwork/data';
import { optimizers, schedules } from '@shiftwork/learning';
import {
  algorithm,
  choice,
  choiceList,
  count,
  defineKind,
  type FieldError,
  label,
  namedInputs,
  numeric,
  oneOrNamed,
  type SpecOf,
  suggest,
} from '@shiftwork/protocol';
import { z } from 'zod';
import {
  architecture,
  augment,
  batchSize,
  checkStartingPoint,
  fineTuning,
  shuffle,
  startingModel,
} from '../../common/options';
import {
  checkTextInputs,
  imageSize,
  template,
  templateList,
  textInputs,
} from '../../zero-shot/options';
import { attacks } from '../attacks/attacks';
import { pgdOptions } from '../attacks/pgd';
import { checkLabels } from '../evaluate/kind';
import { checkThreat, threatOptions } from '../threat/ball';
import { isUnsupervised, methodChoice, needsRandomStart, tunesEncoder } from './methods';

/** Every step of the attack is a copy of the model in the training step's graph. */
export const MOST_ATTACK_STEPS = 50;

const trainingAttack = algorithm('pgd', "Projected gradient steps up the method's own loss.", {
  ...pgdOptions,
  steps: numeric(z.number().int().min(1).max(MOST_ATTACK_STEPS))
    .optional()
    .describe('Gradient steps. By default 2 for an encoder, and 10 for a classifier.'),
});

const inputs = z.strictObject({
  model: startingModel.describe('The image encoder or the classifier to start from.'),
  data: dataInput.describe('Images to learn from.'),
  validation: oneOrNamed(dataInput)
    .optional()
    .describe('Labelled images to score before and after, or a map of names to several sets.'),
  ...textInputs,
});

const params = z.strictObject({
  method: methodChoice.describe('What is attacked, and what is minimised.'),
  ...threatOptions,
  attack: choice([trainingAttack]).prefault('pgd').describe('The attack on each batch.'),
  validationAttacks: choiceList(attacks.schema)
    .prefault(['pgd'])
    .describe('The attacks on the validation sets.'),
  template,
  validationTemplates: z
    .record(label, templateList)
    .default({})
    .describe("By a validation set's name, its own template."),
  imageSize,
  architecture,
  epochs: count.default(10).describe('Passes over the data.'),
  batchSize: batchSize(64),
  optimizer: optimizers.schema
    .optional()
    .describe('By default sgd, with lr 1e-4 for an encoder and 0.01 for a classifier.'),
  schedule: schedules.schema
    .optional()
    .describe('By default cosine, after a warm-up over an eighth of the steps, or at most 1,000.'),
  augment,
  shuffle,
  ...fineTuning,
});

type Spec = SpecOf<typeof inputs, typeof params>;

function checkEncoderInputs({ inputs: given, params: { method } }: Spec): FieldError[] {
  if (!given.model) {
    const message = `is required: "${method.name}" tunes an image encoder. For a classifier, choose the method "pgd" or "trades".`;
    return [{ path: 'inputs.model', message }];
  }
  const wantsTexts = given.validation ?? given.textEncoder ?? given.tokenizer;
  return isUnsupervised(method) && !wantsTexts ? [] : checkTextInputs(given);
}

function checkClassifierInputs({ inputs: given, params: { method } }: Spec): FieldError[] {
  const message = `is of no use to "${method.name}", which trains a plain classifier. Remove it.`;
  const unused = Object.keys(textInputs).filter((name) => name in given);
  return unused.map((name) => ({ path: `inputs.${name}`, message }));
}

function checkTemplates(spec: Spec): FieldError[] {
  const names = Object.keys(namedInputs(spec.inputs.validation ?? {}));
  const strays = Object.keys(spec.params.validationTemplates).filter(
    (name) => !names.includes(name),
  );
  return strays.map((name) => ({
    path: `params.validationTemplates.${name}`,
    message: `names no set under inputs.validation. ${suggest(name, names)}`,
  }));
}

function checkStart({ params: { method, attack } }: Spec): FieldError[] {
  const message = `must be true for "${method.name}", whose attack has no gradient at the clean image.`;
  const isStuck = needsRandomStart(method) && !attack.randomStart;
  return isStuck ? [{ path: 'params.attack.randomStart', message }] : [];
}

export const adversarialFinetuneKind = defineKind({
  name: 'adversarial.finetune',
  description: 'Train an image encoder or a classifier to withstand small changes to its images.',
  execution: 'compute',
  inputs,
  params,
  outputs: {
    model: { type: 'model', description: 'The classifier: for an encoder, a zero-shot one.' },
    encoder: { type: 'model', description: 'The tuned image encoder.' },
    descriptions: { type: 'table', description: 'For saft: those kept, and those dropped.' },
    comparison: {
      type: 'table',
      description: 'Validation scores before and after, with intervals.',
    },
  },
  budget: 'epochs',
  check: (spec) => [
    ...checkThreat(spec.params),
    ...checkStartingPoint(spec),
    ...checkLabels({ validationAttacks: spec.params.validationAttacks }),
    ...(tunesEncoder(spec.params.method) ? checkEncoderInputs(spec) : checkClassifierInputs(spec)),
    ...checkTemplates(spec),
    ...checkStart(spec),
  ],
});

export type AdversarialFinetuneKind = typeof adversarialFinetuneKind;

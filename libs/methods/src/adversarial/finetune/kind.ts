import { dataInput } from '@shiftwork/datasets';
import type { Environment, JobContext } from '@shiftwork/job-runtime';
import * as ml from '@shiftwork/ml';
import { checkTextInputs, imageSize, template, templateList, textInputs } from '@shiftwork/ml/clip';
import {
  algorithm,
  choice,
  choiceList,
  defineKind,
  label,
  namedInputs,
  oneOrNamed,
  type Preset,
  type SpecOf,
  type WrittenSections,
} from '@shiftwork/spec';
import { type FieldError, isRecord, suggest } from '@shiftwork/util';
import { z } from 'zod';
import { attacks } from '../attacks/attacks';
import { checkLabels } from '../evaluate/kind';
import { defaultsOf, methods, needsRandomStart, tunesEncoder } from './methods';
import { SAFT_PAPER } from './saft';

const trainingAttack = algorithm('pgd', "Projected gradient steps up the method's own loss.", {
  ...ml.pgdOptions,
  steps: ml.unrolledSteps
    .optional()
    .describe('Gradient steps. By default 2 for an encoder, and 10 for a classifier.'),
});

const inputs = z.strictObject({
  model: ml.startingModel.describe('The image encoder or the classifier to start from.'),
  data: dataInput.describe('Images to learn from.'),
  validation: oneOrNamed(dataInput)
    .optional()
    .describe('Labelled images to score before and after, or a map of names to several sets.'),
  ...textInputs,
});

const params = z.strictObject({
  method: methods
    .defaultingTo({ name: 'saft' })
    .describe(
      'What is attacked, and what is minimised. By default saft where texts are given, or else pgd.',
    ),
  ...ml.threatOptions,
  attack: choice([trainingAttack]).prefault('pgd').describe('The attack on each batch.'),
  validationAttacks: choiceList(attacks.schema)
    .prefault(['pgd', 'cw'])
    .describe('The attacks on the validation sets.'),
  template,
  validationTemplates: z
    .record(label, templateList)
    .default({})
    .describe("By a validation set's name, its own template."),
  imageSize,
  architecture: ml.architecture,
  restoreBatchNorm: ml.restoreBatchNorm,
  ...ml.trainingOptions({ epochs: 10, batchSize: 64, optimizer: { name: 'sgd' } }),
  ...ml.regularizationOptions,
  optimizer: ml.optimizers.schema
    .optional()
    .describe('By default sgd, with lr 1e-4 for an encoder and 0.01 for a classifier.'),
  schedule: ml.schedules.schema
    .optional()
    .describe('By default cosine, after a warm-up over an eighth of the steps, or at most 1,000.'),
  keepBest: ml
    .keepBest(['accuracy'])
    .describe('Attack the validation sets after each epoch, and also write the most robust model.'),
});

type Spec = SpecOf<typeof inputs, typeof params>;

function presets({ inputs: given, params: written }: WrittenSections): Record<string, Preset> {
  const isPlain = !written.method && !Object.keys(textInputs).some((name) => given[name]);
  const method = { name: isPlain ? 'pgd' : 'saft' };
  const name = isRecord(written.method) ? written.method.name : written.method;
  const isEncoder = tunesEncoder(typeof name === 'string' ? { name } : method);
  const optimizer = { name: 'sgd', lr: defaultsOf({ name: 'saft' }).lr };
  return isEncoder && written.optimizer ? { method, optimizer } : { method };
}

function checkEncoderInputs({ inputs: given, params: written }: Spec): FieldError[] {
  const { method } = written;
  if (!given.model) {
    const message = `is required: "${method.name}" tunes an image encoder. For a classifier, choose the method "pgd" or "trades".`;
    return [{ path: 'inputs.model', message }];
  }
  const reason = `"${method.name}" runs the encoder as in inference, on its own loss`;
  return [
    ...checkTextInputs(given),
    ...ml.refuseOptions(written, Object.keys(ml.regularizationOptions), reason),
  ];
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
  paper: SAFT_PAPER,
  execution: 'compute',
  fansOut: false,
  inputs,
  params,
  outputs: {
    model: { type: 'model', description: 'The classifier: for an encoder, a zero-shot one.' },
    encoder: {
      type: 'model',
      description: 'The tuned image encoder. With keepBest, both are under best/ too.',
    },
    descriptions: { type: 'table', description: 'For saft: those kept, and those dropped.' },
    comparison: {
      type: 'table',
      description: 'Validation scores before and after, with intervals.',
    },
  },
  budget: 'epochs',
  presets,
  check: (spec) => [
    ...ml.checkThreat(spec.params),
    ...ml.checkTraining(spec),
    ...checkLabels({ validationAttacks: spec.params.validationAttacks }),
    ...(tunesEncoder(spec.params.method) ? checkEncoderInputs(spec) : checkClassifierInputs(spec)),
    ...checkTemplates(spec),
    ...checkStart(spec),
  ],
});

export type Job = JobContext<typeof adversarialFinetuneKind>;
export type Env = Environment<typeof adversarialFinetuneKind>;

import { dataInput } from '@shiftwork/datasets';
import type { Environment, JobContext } from '@shiftwork/job-runtime';
import { batchSize, checkThreat, modelInput, threatOptions } from '@shiftwork/ml';
import {
  checkCode,
  choiceList,
  count,
  defineKind,
  labelOf,
  namedInputs,
  nonNegativeNumber,
  oneOrNamed,
  orPython,
  pythonInputs,
  pythonParams,
} from '@shiftwork/spec';
import type { FieldError } from '@shiftwork/util';
import { z } from 'zod';
import { attacks } from '../attacks/attacks';
import { adaptiveSchema, defenceInputs } from '../defences/defence';
import { defences } from '../defences/defences';

/** The cross-entropy alone overstates a model that is very sure, or whose gradients are masked. */
const STANDARD_ATTACKS = [
  'pgd',
  'apgd-ce',
  { name: 'apgd-t', cascade: true },
  { name: 'square', cascade: true },
];

const RESERVED = ['clean', 'worst', 'threat', 'transfer', 'adaptive', 'row', 'label'];

/** Labels become the keys of results, so each must be free. */
export function checkLabels(lists: Record<string, { name: string; as?: string }[]>): FieldError[] {
  const labelled = Object.entries(lists).flatMap(([field, list]) =>
    list.map((chosen, index) => ({ path: `params.${field}.${index}`, label: labelOf(chosen) })),
  );
  const taken = [...RESERVED, ...labelled.map(({ label }) => label)];
  return labelled
    .filter(({ label }, index) => taken.indexOf(label) < RESERVED.length + index)
    .map(({ path, label }) => ({
      path,
      message: `"${label}" already names another result. Choose another label with "as".`,
    }));
}

/** A set's `NAME/worst/accuracy` would be overwritten by that of a defence with the same name. */
function checkSetNames(sets: string[], chosen: { name: string; as?: string }[]): FieldError[] {
  const message = 'is also the label of a defence. Rename the set, or label the defence with "as".';
  const shared = chosen.map(labelOf).filter((label) => sets.includes(label));
  return shared.map((label) => ({ path: `inputs.data.${label}`, message }));
}

export const adversarialEvaluateKind = defineKind({
  name: 'adversarial.evaluate',
  description: "Measure a classifier's accuracy under attack, alone and behind defences.",
  execution: 'compute',
  inputs: z.strictObject({
    model: modelInput.describe('The classifier.'),
    data: oneOrNamed(dataInput).describe('Labelled images, or a map of names to several sets.'),
    ...defenceInputs,
    ...pythonInputs,
  }),
  params: z.strictObject({
    ...threatOptions,
    eps: nonNegativeNumber.describe(`${threatOptions.eps.description} 0 allows none.`),
    attacks: choiceList(orPython(attacks.schema))
      .prefault(STANDARD_ATTACKS)
      .refine((chosen) => chosen.length > 0, 'needs at least one attack')
      .describe("By default pgd, and then AutoAttack's apgd-ce, apgd-t and square."),
    defences: choiceList(defences.schema)
      .prefault([])
      .describe('Each is scored on its own, on the same images.'),
    adaptive: adaptiveSchema
      .default('auto')
      .describe('How gradients pass a defence. Auto is white-box where it can be, or else bpda.'),
    eot: count.default(8).describe('Draws of a random defence that each attack step averages.'),
    batchSize: batchSize(50),
    ...pythonParams,
  }),
  outputs: {
    comparison: { type: 'table', description: 'Every accuracy, with its 95% confidence interval.' },
    verdicts: { type: 'table', description: 'For each image, the tests that it passed.' },
    examples: { type: 'images', description: 'The first images: clean, attacked and defended.' },
  },
  check: ({ inputs, params }) => [
    ...checkThreat(params),
    ...checkCode({ inputs, params }),
    ...checkLabels({ attacks: params.attacks, defences: params.defences }),
    ...checkSetNames(Object.keys(namedInputs(inputs.data)), params.defences),
  ],
});

export type Job = JobContext<typeof adversarialEvaluateKind>;
export type Env = Environment<typeof adversarialEvaluateKind>;

import { dataInput } from '@shiftwork/data';
import { modelInput } from '@shiftwork/learning';
import {
  choiceList,
  count,
  defineKind,
  type FieldError,
  labelOf,
  namedInputs,
  oneOrNamed,
} from '@shiftwork/protocol';
import { z } from 'zod';
import { batchSize } from '../../common/options';
import { attacks } from '../attacks/attacks';
import { adaptiveSchema, defenceInputs } from '../defences/defence';
import { defences } from '../defences/defences';
import { checkThreat, threatOptions } from '../threat/ball';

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
  }),
  params: z.strictObject({
    ...threatOptions,
    attacks: choiceList(attacks.schema)
      .prefault(['pgd', 'apgd-ce'])
      .refine((chosen) => chosen.length > 0, 'needs at least one attack')
      .describe('Each is run on every image.'),
    defences: choiceList(defences.schema)
      .prefault([])
      .describe('Each is judged on its own, on the same images.'),
    adaptive: adaptiveSchema
      .default('auto')
      .describe('How gradients pass a defence. Auto is white-box where it can be, or else bpda.'),
    eot: count.default(8).describe('Draws of a random defence that each attack step averages.'),
    batchSize: batchSize(50),
  }),
  outputs: {
    comparison: { type: 'table', description: 'Every accuracy, with its 95% confidence interval.' },
    verdicts: { type: 'table', description: 'For each image, the tests that it passed.' },
    examples: { type: 'images', description: 'The first images: clean, attacked and defended.' },
  },
  check: ({ inputs, params }) => [
    ...checkThreat(params),
    ...checkLabels({ attacks: params.attacks, defences: params.defences }),
    ...checkSetNames(Object.keys(namedInputs(inputs.data)), params.defences),
  ],
});

export type AdversarialEvaluateKind = typeof adversarialEvaluateKind;

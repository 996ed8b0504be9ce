import { dataInput } from '@shiftwork/datasets';
import type { Environment, JobContext } from '@shiftwork/job-runtime';
import * as ml from '@shiftwork/ml';
import {
  count,
  defineKind,
  namedInputs,
  nonNegativeNumber,
  oneOrNamed,
  type SpecOf,
  wholeNumber,
} from '@shiftwork/spec';
import { type FieldError, range } from '@shiftwork/util';
import { z } from 'zod';
import { checkTestInputs, testInputs, trainingOptimizer, tuningPresets } from '../training';
import { diversities, SDDE } from './diversity';

const USUAL_MEMBERS = 5;
const MOST_MEMBERS = 64;

const inputs = z.strictObject({
  model: oneOrNamed(ml.modelInput)
    .optional()
    .describe('The model that every member starts from, or a map of names to the members.'),
  data: dataInput.optional().describe('Labelled rows to learn from. Without them, it only scores.'),
  outliers: dataInput.optional().describe('OOD rows on which members learn to be unsure.'),
  validation: dataInput
    .optional()
    .describe('Labelled rows to score after each epoch, and to fit the temperature on.'),
  ...testInputs,
});

const params = z.strictObject({
  architecture: ml.architecture,
  restoreBatchNorm: ml.restoreBatchNorm,
  members: count
    .pipe(z.number().max(MOST_MEMBERS))
    .optional()
    .describe(`How many there are: by default ${USUAL_MEMBERS}, or those that inputs.model names.`),
  diversity: diversities.defaultingTo({ name: 'saliency' }).describe('What pushes them apart.'),
  tap: z
    .string()
    .min(1)
    .optional()
    .describe('The feature map that saliency is read at. By default, a late one.'),
  border: wholeNumber.default(1).describe("Cells at a map's edge that are not compared."),
  similarity: z
    .enum(['correlation', 'cosine'])
    .default('correlation')
    .describe('How two maps are compared.'),
  outlierWeight: nonNegativeNumber.default(0.5).describe('The weight of the loss on outliers.'),
  adversarialEps: nonNegativeNumber
    .default(0)
    .describe('Above 0, members also learn from inputs that a sign step of this size has moved.'),
  ...ml.trainingOptions({ epochs: 100, batchSize: 128, optimizer: { name: 'sgd' } }),
  ...ml.regularizationOptions,
  optimizer: trainingOptimizer(true),
});

type Spec = Pick<SpecOf<typeof inputs, typeof params>, 'inputs' | 'params'>;

/** Those of a map under inputs.model, or else member1, member2 and so on. */
export function memberNames({ inputs: { model }, params: { members } }: Spec): string[] {
  const given = Object.keys(model ? namedInputs(model) : {}).filter((name) => name !== '');
  const numbered = range(members ?? USUAL_MEMBERS).map((index) => `member${index + 1}`);
  return given.length > 0 ? given : numbered;
}

function checkMembers(spec: Spec): FieldError[] {
  const { members, diversity } = spec.params;
  const { length } = memberNames(spec);
  if (members !== undefined && members !== length) {
    const message = `is ${members}, but inputs.model names ${length}. Remove it.`;
    return [{ path: 'params.members', message }];
  }
  if (length > MOST_MEMBERS) {
    return [
      { path: 'inputs.model', message: `names ${length} members. Give at most ${MOST_MEMBERS}.` },
    ];
  }
  if (spec.params.keepBest && memberNames(spec).includes('best')) {
    return [{ path: 'inputs.model.best', message: 'is the name that keepBest writes. Rename it.' }];
  }
  if (spec.inputs.data && length === 1 && diversity.name !== 'none') {
    return [{ path: 'params.diversity', message: 'needs two members. For one, choose "none".' }];
  }
  return [];
}

function checkScoringOnly({ inputs: { model, data, outliers, test } }: Spec): FieldError[] {
  const namesMembers = model !== undefined && !('from' in model);
  if (data || (namesMembers && test && !outliers)) {
    return [];
  }
  const cure = 'To score trained members, give just a map of them as inputs.model, and inputs.test';
  return [{ path: 'inputs.data', message: `is needed to train. ${cure}.` }];
}

export const sddeKind = defineKind({
  name: 'train.sdde',
  description: 'Train an ensemble whose members look at different places, and score it.',
  paper: SDDE,
  execution: 'compute',
  inputs,
  params,
  outputs: {
    model: {
      type: 'model',
      description:
        'The ensemble as one classifier, and each member as MEMBER/model; with keepBest, also best/model.',
    },
    maps: { type: 'images', description: "Test images, above each member's saliency maps." },
    predictions: { type: 'table', description: "Each test row's predicted class and scores." },
    ...ml.comparisonOutputs,
  },
  budget: 'epochs',
  presets: tuningPresets,
  check: (spec) => [
    ...ml.checkStartingPoint(spec),
    ...ml.checkMixing(spec.params),
    ...(spec.inputs.data
      ? ml.checkKeepBest(spec)
      : ml.refuseTrainingOptions(spec.params, 'there is no inputs.data')),
    ...checkTestInputs(spec.inputs),
    ...checkMembers(spec),
    ...checkScoringOnly(spec),
  ],
});

export type Job = JobContext<typeof sddeKind>;
export type Env = Environment<typeof sddeKind>;

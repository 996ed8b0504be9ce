import { dataInput, ordersByClass, type StreamRecipe, streamSchema } from '@shiftwork/datasets';
import type { Environment, JobContext } from '@shiftwork/job-runtime';
import { batchSize, comparisonOutputs, modelInput } from '@shiftwork/ml';
import {
  checkCode,
  choiceList,
  defineKind,
  labelOf,
  namedInputs,
  oneOrNamed,
  orPython,
  positiveFraction,
  pythonInputs,
  pythonParams,
} from '@shiftwork/spec';
import type { FieldError } from '@shiftwork/util';
import { z } from 'zod';
import { detectors } from '../detectors/detectors';

/** What results call `inputs.data`, and an OOD set that has no name. */
export const ID_SET = 'familiar';
export const LONE_SET = 'ood';

export const oodDetectKind = defineKind({
  name: 'ood.detect',
  description: 'Fit out-of-distribution detectors to a classifier, and compare them on OOD sets.',
  execution: 'compute',
  inputs: z.strictObject({
    model: modelInput.describe('The classifier.'),
    reference: dataInput
      .optional()
      .describe('In-distribution rows that methods are fitted on, usually from the training set.'),
    validation: dataInput
      .optional()
      .describe('In-distribution rows that the model has not seen, on which thresholds are set.'),
    data: dataInput.describe(
      'In-distribution test rows. Without validation, they set the thresholds.',
    ),
    ood: oneOrNamed(dataInput)
      .optional()
      .describe('OOD rows, or a map of names to several sets. Nothing is fitted on them.'),
    ...pythonInputs,
  }),
  params: z.strictObject({
    methods: choiceList(orPython(detectors.schema))
      .prefault(['msp', 'energy'])
      .refine((chosen) => chosen.length > 0, 'needs at least one method')
      .describe('All share one forward pass.'),
    passRate: positiveFraction
      .default(0.95)
      .describe('The share of in-distribution rows that a threshold lets pass.'),
    stream: streamSchema
      .optional()
      .describe('Test on mixed batches: the data and each OOD set follow this order side by side.'),
    aupr: z
      .enum(['steps', 'trapezoids'])
      .default('steps')
      .describe('Steps give average precision. OpenOOD and pytorch-ood use trapezoids.'),
    export: z.boolean().default(true).describe('False writes no ONNX model for each method.'),
    batchSize: batchSize(100),
    ...pythonParams,
  }),
  outputs: {
    ...comparisonOutputs,
    scores: { type: 'table', description: "Each row's scores, and whether it passed." },
    batches: { type: 'table', description: 'In a stream, the metrics of each batch.' },
    timeline: { type: 'chart', description: 'In a stream, AUROC batch by batch.' },
    detector: { type: 'file', description: 'A fitted method with its threshold, for ood.score.' },
    model: { type: 'model', description: "The classifier with a method's score as second output." },
  },
  check({ inputs, params }) {
    const sets = Object.keys(inputs.ood ? namedInputs(inputs.ood) : {});
    return [
      ...checkNames(sets, params.methods.map(labelOf)),
      ...checkStream(sets, params.stream),
      ...checkCode({ inputs, params }),
    ];
  },
});

export type Job = JobContext<typeof oodDetectKind>;
export type Env = Environment<typeof oodDetectKind>;

function checkNames(sets: string[], labels: string[]): FieldError[] {
  const clashes = [
    ...sets.filter((set) => set === ID_SET).map((set) => `inputs.ood.${set}`),
    ...labels.filter((label) => label === ID_SET).map((label) => `params.methods.${label}`),
  ];
  const message = 'names the results of inputs.data. Choose another name.';
  return clashes.map((path) => ({ path, message }));
}

function checkStream(sets: string[], stream?: StreamRecipe): FieldError[] {
  const message =
    'goes by class, and OOD sets have no classes. Choose an order that shuffles them, such as "continual".';
  const isImpossible = sets.length > 0 && stream && ordersByClass(stream);
  return isImpossible ? [{ path: 'params.stream.order', message }] : [];
}

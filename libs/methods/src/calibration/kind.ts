import { dataInput } from '@shiftwork/datasets';
import type { Environment, JobContext } from '@shiftwork/job-runtime';
import { batchSize, modelInput } from '@shiftwork/ml';
import { choiceList, defineKind, labelOf, oneOrNamed } from '@shiftwork/spec';
import { z } from 'zod';
import { CALIBRATED_DETECTORS, corrections } from './corrections';

const RESERVED = ['before', 'after', 'ceiling'];

export const calibrateKind = defineKind({
  name: 'calibrate',
  description: "Correct a classifier's confidence, or move a binary detector's threshold.",
  paper: CALIBRATED_DETECTORS,
  execution: 'compute',
  inputs: z.strictObject({
    model: modelInput.optional().describe("Without one, the data's rows are logits themselves."),
    data: dataInput.describe('The rows to fit on, which the model has not seen.'),
    test: oneOrNamed(dataInput)
      .optional()
      .describe('Labelled rows to measure on, or a map of names to several sets.'),
  }),
  params: z.strictObject({
    method: corrections.defaultingTo({ name: 'temperature' }).describe('The correction to apply.'),
    baselines: choiceList(corrections.schema)
      .prefault([])
      .describe('Other corrections, which are only fitted and measured.'),
    batchSize: batchSize(100),
  }),
  outputs: {
    model: { type: 'model', description: 'The model with the correction as one more node.' },
    correction: { type: 'json', description: 'The temperature or the offset.' },
    comparison: { type: 'table', description: 'The metrics before and after.' },
    reliability: { type: 'chart', description: 'Accuracy against confidence, before and after.' },
    density: { type: 'chart', description: 'For two classes, the density of the fitted logits.' },
  },
  check: ({ params }) =>
    params.baselines
      .map(labelOf)
      .filter((label) => RESERVED.includes(label))
      .map((label) => ({
        path: `params.baselines.${label}`,
        message: 'already names another result. Choose another label with "as".',
      })),
});

export type Job = JobContext<typeof calibrateKind>;
export type Env = Environment<typeof calibrateKind>;

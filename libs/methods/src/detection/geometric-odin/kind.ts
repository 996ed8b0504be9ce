import { dataInput } from '@shiftwork/datasets';
import type { Environment, JobContext } from '@shiftwork/job-runtime';
import * as ml from '@shiftwork/ml';
import { defineKind, integerBetween } from '@shiftwork/spec';
import { z } from 'zod';
import { GEOMETRIC_ODIN } from '../detectors/geometric-odin';
import { papersOptimizer, trainingOptimizer, tuningPresets } from '../training';
import { VARIANTS } from './geometric-odin';

const shared = (epochs: number) =>
  ml.trainingOptions({ epochs, batchSize: 128, optimizer: { name: 'sgd' } });

const { epochs, batchSize, schedule, clipNorm } = shared(20);

const calibration = z.strictObject({
  epochs,
  batchSize,
  optimizer: papersOptimizer(false),
  schedule,
  // One sure mistake can throw alpha to its clamp, from where no gradient brings it back.
  clipNorm: clipNorm.default(0.1),
  folds: integerBetween(2, 100)
    .default(5)
    .describe('Without inputs.test, the calibrated head is scored over this many folds.'),
});

export const geometricOdinKind = defineKind({
  name: 'train.geometric-odin',
  description: "Train a classifier with Geometric ODIN's head, and calibrate that head.",
  paper: GEOMETRIC_ODIN,
  execution: 'compute',
  inputs: z.strictObject({
    model: ml.startingModel,
    data: dataInput
      .optional()
      .describe('Labelled rows to learn from. Without them, it only calibrates.'),
    validation: dataInput.optional().describe('Labelled rows to score after each epoch.'),
    calibration: dataInput.optional().describe('Held-out labelled rows to fit a new head on.'),
    test: dataInput.optional().describe('Labelled rows on which to compare the heads.'),
  }),
  params: z.strictObject({
    architecture: ml.architecture,
    restoreBatchNorm: ml.restoreBatchNorm,
    variant: z
      .enum(VARIANTS)
      .default('alpha-beta')
      .describe('Which of alpha and beta are learned. As "constants", they ignore the features.'),
    ...shared(200),
    ...ml.regularizationOptions,
    optimizer: trainingOptimizer(false),
    calibration: calibration.prefault({}).describe('How the new head is fitted.'),
  }),
  outputs: {
    model: {
      type: 'model',
      description:
        'The classifier with its last head; also raw/model, trained/model and, with keepBest, best/model.',
    },
    reliability: { type: 'chart', description: 'Accuracy against confidence, for each head.' },
  },
  budget: 'epochs',
  presets: tuningPresets,
  check(spec) {
    const { inputs, params } = spec;
    const ofTraining = inputs.data
      ? [...ml.checkKeepBest(spec), ...ml.checkMixing(params)]
      : ml.refuseTrainingOptions(params, 'there is no inputs.data');
    const errors = [...ml.checkStartingPoint(spec), ...ofTraining];
    if (!inputs.data && !(inputs.model && inputs.calibration)) {
      const message =
        'is needed to train. To calibrate only, give inputs.model and inputs.calibration.';
      errors.push({ path: 'inputs.data', message });
    }
    if (inputs.calibration && params.variant === 'plain') {
      const message = 'cannot calm a "plain" model, as the head only sharpens. Use "calibrate".';
      errors.push({ path: 'inputs.calibration', message });
    }
    return errors;
  },
});

export type Job = JobContext<typeof geometricOdinKind>;
export type Env = Environment<typeof geometricOdinKind>;

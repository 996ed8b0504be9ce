import { dataInput } from '@shiftwork/data';
import { schedules } from '@shiftwork/learning';
import { count, defineKind, numeric } from '@shiftwork/protocol';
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
import { papersOptimizer } from '../options';
import { VARIANTS } from './scale';

const loop = (epochs: number) => ({
  epochs: count.default(epochs).describe('Passes over the data.'),
  batchSize: batchSize(128),
  optimizer: papersOptimizer(false),
  schedule: schedules.defaultingTo({ name: 'cosine' }).describe('How the learning rate changes.'),
});

const calibration = z.strictObject({
  ...loop(20),
  // One sure mistake can throw alpha to its clamp, from where no gradient brings it back.
  clipNorm: fineTuning.clipNorm.default(0.1),
  folds: numeric(z.number().int().min(2).max(100))
    .default(5)
    .describe('Without inputs.test, the calibrated head is scored over this many folds.'),
});

export const geometricOdinKind = defineKind({
  name: 'train.geometric-odin',
  description: "Train a classifier with Geometric ODIN's head, and calibrate that head.",
  execution: 'compute',
  inputs: z.strictObject({
    model: startingModel,
    data: dataInput
      .optional()
      .describe('Labelled rows to learn from. Without them, it only calibrates.'),
    validation: dataInput.optional().describe('Labelled rows to score after each epoch.'),
    calibration: dataInput.optional().describe('Held-out labelled rows to fit a new head on.'),
    test: dataInput.optional().describe('Labelled rows on which to compare the heads.'),
  }),
  params: z.strictObject({
    architecture,
    variant: z
      .enum(VARIANTS)
      .default('alpha-beta')
      .describe('Which of alpha and beta are learned. As "constants", they ignore the features.'),
    ...loop(200),
    augment,
    shuffle,
    ...fineTuning,
    calibration: calibration.prefault({}).describe('How the new head is fitted.'),
  }),
  outputs: {
    model: {
      type: 'model',
      description: 'The classifier with its last head; also raw/model and trained/model.',
    },
    reliability: { type: 'chart', description: 'Accuracy against confidence, for each head.' },
  },
  budget: 'epochs',
  check(spec) {
    const { inputs, params } = spec;
    const errors = checkStartingPoint(spec);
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

export type GeometricOdinKind = typeof geometricOdinKind;

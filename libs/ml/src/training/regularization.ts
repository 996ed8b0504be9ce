import * as ops from '@shiftwork/engine';
import type { Tensor, Value } from '@shiftwork/engine';
import type { Random } from '@shiftwork/random';
import { fractionBelowOne, nonNegativeNumber, type OptionsOf } from '@shiftwork/spec';
import type { FieldError } from '@shiftwork/util';
import type { Batch } from '../batches/batches';
import { crossEntropy, hits, smoothed, softCrossEntropy } from '../functional/losses';
import { asColumn, oneHot } from '../functional/rows';
import type { Classifier } from '../models/classifier';
import { dropPath, headDropout } from './dropout';
import { drawShares, mixed } from './mixing';
import type { Objective } from './trainer';

const rate = fractionBelowOne.optional();
const alpha = nonNegativeNumber.optional();

/** The options of every kind that trains a classifier on its labels. Each is off by default. */
export const regularizationOptions = {
  headDropout: rate.describe('The share of the features before the last layer that is dropped.'),
  dropPath: rate.describe(
    'Stochastic depth: the chance to skip the last residual block. It falls to 0 at the first.',
  ),
  labelSmoothing: rate.describe('The share of each target that is spread evenly.'),
  mixup: alpha.describe("Blend pairs of rows and of labels. It is Beta's alpha, such as 0.8."),
  cutmix: alpha.describe(
    "Swap a box between pairs of images. It is Beta's alpha, such as 1. With mixup, each gets half the batches.",
  ),
};

export type RegularizationOptions = OptionsOf<typeof regularizationOptions>;

export function checkMixing(params: RegularizationOptions & { batchSize: number }): FieldError[] {
  const given = (['mixup', 'cutmix'] as const).filter((name) => params[name]);
  const message = 'mixes the rows of a batch, and a batch has only one. Raise params.batchSize.';
  return params.batchSize > 1 ? [] : given.map((name) => ({ path: `params.${name}`, message }));
}

/** What chance decides for one batch, where the options ask for it. */
export interface Draws {
  headKey?: Tensor;
  pathKey?: Tensor;
  shares?: Tensor;
}

export type DrawnBatch = Batch & { draws?: Draws };

/** `shape` is that of a row. `random` must be the batch's own. */
export function drawsFor(options: RegularizationOptions, shape: ops.Shape, random: Random): Draws {
  const keyFor = (purpose: string) => ops.noiseKeys([random.fork(purpose)]);
  const mixes = Boolean(options.mixup) || Boolean(options.cutmix);
  return {
    ...(options.headDropout ? { headKey: keyFor('head') } : {}),
    ...(options.dropPath ? { pathKey: keyFor('path') } : {}),
    ...(mixes ? { shares: drawShares(options, shape, random.fork('mixing')) } : {}),
  };
}

/** A labelled batch as training sees it. */
export interface RegularizedBatch {
  inputs: Value;
  /** Dropout and stochastic depth, for a pass of so many rows: by default, the batch's. */
  edits: (rows?: number) => ops.Edits;
  /** Means over the batch. A mixed row counts for each of its labels by that label's share. */
  crossEntropy: (logits: Value) => Value;
  accuracy: (logits: Value) => Value;
}

type Regularizer = (batch: ops.Traced<DrawnBatch>) => RegularizedBatch;

/** It refuses a model that has no place for what the options ask. */
export function regularizerOf(classifier: Classifier, options: RegularizationOptions): Regularizer {
  const { labelSmoothing = 0 } = options;
  const dropHead = options.headDropout ? headDropout(classifier, options.headDropout) : undefined;
  const dropPaths = options.dropPath ? dropPath(classifier, options.dropPath) : undefined;
  return ({ inputs, labels, draws: { headKey, pathKey, shares } = {} }) => {
    const targetsOf = (logits: Value) => {
      const own = oneHot(labels, logits.dimension(1));
      return shares ? mixed(own, ops.mean(shares)) : own;
    };
    return {
      inputs: shares ? mixed(inputs, shares) : inputs,
      edits: (rows = inputs.dimension(0)) => ({
        ...(headKey && dropHead?.(headKey, rows)),
        ...(pathKey && dropPaths?.(pathKey, rows)),
      }),
      crossEntropy: (logits) =>
        ops.mean(
          shares || labelSmoothing > 0
            ? softCrossEntropy(logits, smoothed(targetsOf(logits), labelSmoothing))
            : crossEntropy(logits, labels),
        ),
      accuracy: (logits) =>
        ops.mean(
          shares
            ? ops.pick(targetsOf(logits), 1, asColumn(ops.argMax(logits)))
            : hits(logits, labels),
        ),
    };
  };
}

/** Cross-entropy. Batches from `labelledBatches` with the same options have the draws that it needs. */
export function classificationObjective(
  classifier: Classifier,
  options: RegularizationOptions = {},
): Objective<DrawnBatch> {
  const regularize = regularizerOf(classifier, options);
  return (given, pass) => {
    const batch = regularize(given);
    const logits = classifier.logits(batch.inputs, { ...pass, edit: batch.edits() });
    const loss = batch.crossEntropy(logits);
    return { loss, watched: { loss, accuracy: batch.accuracy(logits) } };
  };
}

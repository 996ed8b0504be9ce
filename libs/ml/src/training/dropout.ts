import * as ops from '@shiftwork/engine';
import { div, mul, sub, type Value } from '@shiftwork/engine';
import { InputError } from '@shiftwork/util';
import { indicator, perRow } from '../functional/rows';
import type { Classifier } from '../models/classifier';
import { activationsOf } from '../models/features/activations';
import { findHead } from '../models/features/head';

// An export in eval mode has lost these layers, so they return as edits of its activations.

/** The edits for a batch of some rows, whose masks come from one key. */
type Masking = (key: Value, rows: number) => ops.Edits;

/** Of the features that the last linear layer reads. */
export function headDropout(classifier: Classifier, rate: number): Masking {
  const head = findHead(classifier);
  if (!head) {
    const fault =
      "It drops the inputs of a last linear layer, and the model's logits come from none";
    throw new InputError(`params.headDropout: ${fault}. Give it a new head, or remove the option.`);
  }
  return (key) => ({
    [head.layer.features]: (features) =>
      mul(features, maskOf(key, features.shape, ops.toValue(rate))),
  });
}

/**
 * "Deep Networks with Stochastic Depth", https://arxiv.org/abs/1603.09382. As in timm, each row
 * skips a residual branch by itself, at a rate that rises from 0 in the first block to `lastRate`.
 */
export function dropPath(classifier: Classifier, lastRate: number): Masking {
  const blocks = requireBlocks(classifier);
  const sites = blocks
    .flatMap((branches, index) =>
      branches.map((name) => ({ name, rate: (lastRate * index) / (blocks.length - 1) })),
    )
    .filter(({ rate }) => rate > 0);
  const rates = ops.tensor(
    sites.map(({ rate }) => rate),
    [sites.length, 1],
  );
  return (key, rows) => {
    const masks = maskOf(key, [sites.length, rows], ops.constant(rates));
    const edits = sites.map(({ name }, index) => {
      const drop = (branch: Value) => mul(branch, perRow(ops.item(masks, index), branch));
      return [name, drop] as const;
    });
    return Object.fromEntries(edits);
  };
}

function requireBlocks(classifier: Classifier): string[][] {
  const { branches } = ops.findBlocks(classifier.model);
  if (branches.length < 2) {
    const fault = `It needs two or more residual blocks in a row, and the model has ${branches.length}`;
    throw new InputError(`params.dropPath: ${fault}. Remove it, or use "headDropout".`);
  }
  const byRow = new Set(activationsOf(classifier).map(({ name }) => name));
  const stray = branches.flat().find((name) => !byRow.has(name));
  if (stray !== undefined) {
    const fault = `The first axis of the residual branch "${stray}" is not the batch`;
    const cure = 'Export the model with batch_first=True, or remove the option';
    throw new InputError(`params.dropPath: ${fault}. ${cure}.`);
  }
  return branches;
}

/** Zero with the chance `rate`, and otherwise what keeps the mean at 1. */
function maskOf(key: Value, shape: ops.Shape, rate: Value): Value {
  const noise = ops.reshape(ops.uniformNoise(key, shape), shape);
  return div(indicator(ops.greater(noise, sub(mul(rate, 2), 1))), sub(1, rate));
}

import type { Dataset } from '@shiftwork/data';
import {
  type Device,
  EXPORT_KEEPING_BATCH_NORM,
  type Parameter,
  type Tensor,
  type Value,
  type Weights,
} from '@shiftwork/engine';
import type { Classifier, Predictor } from '@shiftwork/learning';
import { InputError, methodDefiner } from '@shiftwork/protocol';
import type { Random } from '@shiftwork/random';

/**
 * A way to adapt a classifier at test time, without labels. All that it remembers is its state:
 * plain data that no step changes, so that a stream can go on from any batch on any worker.
 */
export interface Adapter<State = unknown> {
  start(origin?: Origin): State;
  step(state: State, batch: Batch): Promise<Step<State>>;
  /** What a wrapper needs of a method that takes gradient steps. */
  learner?: Learner<State>;
  /** The weights of a plain model that acts as this one now does on rows like `recent`. */
  adapted?(state: State, recent: Tensor): Promise<Weights>;
}

export interface Learner<State = unknown> {
  trained: readonly Parameter[];
  /** The context's measure, if that is what it minimises. */
  uncertainty?: Uncertainty;
  weightsOf(state: State): Weights;
  /** The batch's features before the step. */
  featuresOf(state: State, inputs: Tensor): Promise<Tensor>;
}

/** Where a learner starts, in place of the source weights. */
export interface Origin {
  weights: Weights;
  /** What it averages its weights with, if it does. */
  anchor?: Weights;
}

/** Rows without labels, and how the wrappers around a learner want it to treat them. */
export interface Batch {
  inputs: Tensor;
  /** Keyed by the batch's place in the stream. */
  random: Random;
  /** How much each class counts in the loss. */
  classWeights?: Tensor;
  tethers?: Tether[];
}

/** The penalty `strength * sum(importance * (weights - anchor)^2)`. */
export interface Tether {
  anchor: Weights;
  importance: Weights;
  strength: Tensor;
}

/** What a network makes of a batch. The features are the input of its last linear layer. */
export interface View {
  logits: Tensor;
  features: Tensor;
}

export interface Step<State = unknown> {
  state: State;
  /** The method's prediction. */
  logits: Tensor;
  /** What the network gave, before any correction of its output. */
  view: View;
  /** Of the learner's own loss, if it took a step. */
  gradients?: Weights;
  /** Numbers to draw over time. */
  watched?: Record<string, number>;
  /** Numbers for the summary, where the last batch's stand. */
  standing?: Record<string, number>;
  /** Further columns of the predictions, with a number for each row. */
  notes?: Record<string, number[]>;
  /** The estimated share of each class in the stream. */
  mix?: number[];
  reset?: Reset;
}

/** How much of the trained layers went back to the source. */
export interface Reset {
  share: number;
  layers: number;
}

/** For each row, how unsure its logits are. */
export type Uncertainty = (logits: Value, classWeights?: Value) => Value;

export interface AdapterContext {
  classifier: Classifier;
  device: Device;
  /** In place of the entropy. */
  uncertainty?: Uncertainty;
  /** Rows like those that the model was made for, in random order. */
  reference?: Dataset;
  warn?: (message: string) => void;
}

export const defineAdapter = methodDefiner<AdapterContext, Adapter>();

/** A method cannot work on the given model. */
export class UnsuitableError extends InputError {
  override readonly name = 'UnsuitableError';
}

export const KEEP_BATCH_NORM =
  'Exporters fold batch norm into convolutions unless told not to. To keep it, use ' +
  `${EXPORT_KEEPING_BATCH_NORM}. Or put it back with a "restore-batch-norm" job.`;

export function requireBatchNorm({ model }: Classifier): void {
  if (!model.hasBatchNorm) {
    throw new UnsuitableError(`It needs batch norm, and the model has none. ${KEEP_BATCH_NORM}`);
  }
}

/** A predictor for one stream of batches. It remembers nothing of other streams. */
export function begin(adapter: Adapter, random: Random): Predictor {
  let state = adapter.start();
  let batches = 0;
  return async (inputs) => {
    const step = await adapter.step(state, { inputs, random: random.fork(batches) });
    state = step.state;
    batches += 1;
    return step.logits;
  };
}

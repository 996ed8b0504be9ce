import * as ops from '@shiftwork/engine';
import { mul, type Tensor, type Value } from '@shiftwork/engine';
import { entry, mapValues } from '@shiftwork/util';
import { addWeights, blendWeights, clipNormOf, zeroWeights } from '../functional/weights';
import type { Averaging } from './averages';
import {
  Optimizer,
  type OptimizerChoice,
  type OptimizerState,
  type Treatments,
} from './optimizers';

/** All that a training step changes. */
export interface TrainingState {
  weights: ops.Weights;
  optimizer: OptimizerState;
  /** The sum of the gradients of the coming step's earlier batches. */
  gathered?: ops.Weights;
  average?: ops.Weights;
  auxiliary?: unknown;
}

/** The model's weights at this step, and batch norm in training mode. */
export type TrainingPass = Required<Pick<ops.ForwardOptions, 'weights' | 'batchNorm'>>;

/** What training minimises, with any numbers to watch. Each is a mean over the batch. */
export type Objective<Inputs, Auxiliary = unknown> = (
  batch: ops.Traced<Inputs>,
  pass: TrainingPass & { auxiliary: ops.Traced<Auxiliary> },
) => { loss: Value; watched: Record<string, Value> };

/** What has weights to train: a model, or several `together`. */
export type Trainable = Pick<ops.Model, 'parameters' | 'weights'>;

/** Models that one objective trains at once. Their tensors' names must differ. */
export function together(models: readonly ops.Model[]): Trainable {
  const parameters = models.flatMap((model) => model.parameters);
  const all = Object.fromEntries(models.flatMap((model) => Object.entries(model.weights())));
  return {
    parameters,
    weights: (wanted = parameters) =>
      Object.fromEntries(wanted.map(({ name }) => [name, entry(all, name)])),
  };
}

/** How a step changes auxiliary state. `step` counts the optimiser's steps so far. */
type AuxiliaryUpdate<Inputs, Auxiliary> = (
  auxiliary: ops.Traced<Auxiliary>,
  now: { batch: ops.Traced<Inputs>; weights: ops.WeightValues; step: Value },
) => ops.Traced<Auxiliary>;

/** Tensors that the objective reads but the optimiser leaves alone, such as a teacher or a critic. */
export interface AuxiliaryState<Inputs, Auxiliary> {
  start(weights: ops.Weights): Auxiliary;
  beforeBatch?: AuxiliaryUpdate<Inputs, Auxiliary>;
  afterStep?: AuxiliaryUpdate<Inputs, Auxiliary>;
}

export interface TrainerOptions<Inputs = unknown, Auxiliary = unknown> {
  /** What may change: all parameters, unless given. The rest are constants, which run faster. */
  trained?: readonly ops.Parameter[];
  /** The largest norm of all gradients together. */
  clipNorm?: number;
  treatments?: Treatments;
  averaging?: Averaging;
  /** Whether a step may span several batches. */
  accumulates?: boolean;
  /** Whether the backward pass computes activations again, to save memory. */
  recompute?: boolean;
  auxiliary?: AuxiliaryState<Inputs, Auxiliary>;
}

interface StepInputs<Inputs> {
  batch: Inputs;
  share: Tensor;
  rate: Tensor;
}

type Watched = Record<string, Value>;

type Step<Inputs> = ops.CompiledStep<TrainingState, StepInputs<Inputs>, Watched>;

/** Gradient steps on any objective. Forward pass, backward pass and update run as one graph. */
export class Trainer<Inputs, Auxiliary = unknown> {
  private readonly optimizer: Optimizer;
  private readonly lr: number;
  private readonly changing: readonly ops.Parameter[];
  private readonly runStep: Step<Inputs>;
  private readonly runPart: Step<Inputs>;

  constructor(
    device: ops.Device,
    private readonly model: Trainable,
    optimizer: OptimizerChoice,
    private readonly objective: Objective<Inputs, Auxiliary>,
    private readonly options: TrainerOptions<Inputs, Auxiliary> = {},
  ) {
    // The rate is an input, so that trials which differ in it share a compiled graph.
    this.lr = Math.fround(optimizer.lr);
    this.optimizer = new Optimizer({ ...optimizer, lr: 1 }, options.treatments);
    this.changing = options.trained ?? model.parameters;
    this.runStep = device.compileStep<TrainingState, StepInputs<Inputs>, Watched>((state, inputs) =>
      this.defineStep(state, inputs),
    );
    this.runPart = device.compileStep<TrainingState, StepInputs<Inputs>, Watched>(
      (state, inputs) => {
        const { moved, gradients, watched } = this.differentiate(state, inputs);
        return { state: { ...moved, gathered: gradients }, results: watched };
      },
    );
  }

  start(weights: ops.Weights = this.model.weights(this.changing)): TrainingState {
    const optimized = this.optimized(weights);
    return {
      weights,
      optimizer: this.optimizer.start(optimized),
      ...(this.options.accumulates && { gathered: zeroWeights(optimized) }),
      ...(this.options.averaging && { average: weights }),
      ...(this.options.auxiliary && { auxiliary: this.options.auxiliary.start(weights) }),
    };
  }

  /** Adds a batch's gradient to the coming step's. `share` is the batch's part of that step's rows. */
  async accumulate(
    state: ops.Held<TrainingState>,
    batch: Inputs | ops.Anywhere<Inputs>,
    share: number,
  ) {
    const inputs = { batch: batch as Inputs, share: ops.scalar(share), rate: ops.scalar(0) };
    return mapValues(await this.runPart(state, inputs), ops.numberOf);
  }

  /** Gives the objective's watched numbers, as they were before the update. */
  async step(
    state: ops.Held<TrainingState>,
    batch: Inputs | ops.Anywhere<Inputs>,
    rateFactor = 1,
    share = 1,
  ) {
    const inputs = {
      batch: batch as Inputs,
      share: ops.scalar(share),
      rate: ops.scalar(Math.fround(rateFactor) * this.lr),
    };
    return mapValues(await this.runStep(state, inputs), ops.numberOf);
  }

  private defineStep(state: ops.Traced<TrainingState>, inputs: ops.Traced<StepInputs<Inputs>>) {
    const { clipNorm, averaging, auxiliary } = this.options;
    const { moved, gradients, watched } = this.differentiate(state, inputs);
    const bounded = clipNorm === undefined ? gradients : clipNormOf(gradients, clipNorm);
    const updated = this.optimizer.update(moved.weights, bounded, state.optimizer, inputs.rate);
    const next = { ...moved, weights: updated.weights, optimizer: updated.state };
    if (state.gathered) {
      next.gathered = mapValues(state.gathered, ops.zerosLike);
    }
    if (state.average && averaging) {
      next.average = blendWeights(state.average, next.weights, averaging(next.optimizer.step));
    }
    return { state: this.updated(next, inputs, auxiliary?.afterStep), results: watched };
  }

  private updated(
    state: ops.Traced<TrainingState>,
    { batch }: ops.Traced<StepInputs<Inputs>>,
    update?: AuxiliaryUpdate<Inputs, Auxiliary>,
  ): ops.Traced<TrainingState> {
    if (!update) {
      return state;
    }
    const now = { batch, weights: state.weights, step: state.optimizer.step };
    return {
      ...state,
      auxiliary: update(state.auxiliary as ops.Traced<Auxiliary>, now),
    };
  }

  /** One pass. It moves the running statistics, and its gradients include those gathered before. */
  private differentiate(before: ops.Traced<TrainingState>, inputs: ops.Traced<StepInputs<Inputs>>) {
    const state = this.updated(before, inputs, this.options.auxiliary?.beforeBatch);
    const { weights, gathered } = state;
    const auxiliary = state.auxiliary as ops.Traced<Auxiliary>;
    const statistics: ops.WeightValues = {};
    const tracking = ops.trackingStatistics(statistics);
    const batchNorm: ops.BatchNormMode = (input, layer) =>
      (isTrained(layer, weights) ? tracking : ops.storedStatistics)(input, layer);
    const { loss, watched } = this.objective(inputs.batch, { weights, batchNorm, auxiliary });
    const weighted = gathered ? mul(loss, inputs.share) : loss;
    const own = ops.gradient(weighted, this.optimized(weights), this.options);
    const gradients = gathered ? addWeights(own, gathered) : own;
    return { moved: { ...state, weights: { ...weights, ...statistics } }, gradients, watched };
  }

  private optimized<Leaf>(weights: Record<string, Leaf>): Record<string, Leaf> {
    const learned = this.changing.filter((each) => !ops.isStatistic(each));
    return Object.fromEntries(learned.map(({ name }) => [name, entry(weights, name)]));
  }
}

/** A layer's running statistics move together, or stay as they are if either is frozen. */
export function isTrained({ storedNames }: ops.BatchNormLayer, weights: ops.WeightValues): boolean {
  return Object.values(storedNames).every((name) => Object.hasOwn(weights, name));
}

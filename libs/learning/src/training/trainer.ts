import {
  add,
  type BatchNormMode,
  blend,
  type CompiledStep,
  type Device,
  div,
  dot,
  filled,
  type ForwardOptions,
  gradient,
  type Held,
  isStatistic,
  mean,
  minimum,
  type Model,
  mul,
  numberOf,
  type Parameter,
  scalar,
  sqrt,
  storedStatistics,
  type Tensor,
  type Traced,
  trackingStatistics,
  type Value,
  type Weights,
  type WeightValues,
  zerosLike,
} from '@shiftwork/engine';
import { entry, mapValues } from '@shiftwork/protocol';
import type { Batch } from '../batches';
import { crossEntropy, hits } from '../losses';
import type { Classifier } from '../models/classifier';
import type { Averaging } from './averages';
import { Optimizer, type OptimizerChoice, type OptimizerState } from './optimizers';

/** All that a training step changes. */
export interface TrainingState {
  weights: Weights;
  optimizer: OptimizerState;
  /** The sum of the gradients of the coming step's earlier batches. */
  gathered?: Weights;
  average?: Weights;
}

/** The model's weights at this step, and batch norm in training mode. */
export type TrainingPass = Required<Pick<ForwardOptions, 'weights' | 'batchNorm'>>;

/** What training minimises, with any numbers to watch. Each is a mean over the batch. */
export type Objective<Inputs> = (
  batch: Traced<Inputs>,
  pass: TrainingPass,
) => { loss: Value; watched: Record<string, Value> };

export function classificationObjective(classifier: Classifier): Objective<Batch> {
  return ({ inputs, labels }, pass) => {
    const logits = classifier.logits(inputs, pass);
    const loss = mean(crossEntropy(logits, labels));
    return { loss, watched: { loss, accuracy: mean(hits(logits, labels)) } };
  };
}

/** What has weights to train: a model, or several `together`. */
export type Trainable = Pick<Model, 'parameters' | 'weights'>;

/** Models that one objective trains at once. Their tensors' names must differ. */
export function together(models: readonly Model[]): Trainable {
  const parameters = models.flatMap((model) => model.parameters);
  const all = Object.fromEntries(models.flatMap((model) => Object.entries(model.weights())));
  return {
    parameters,
    weights: (wanted = parameters) =>
      Object.fromEntries(wanted.map(({ name }) => [name, entry(all, name)])),
  };
}

export interface TrainerOptions {
  /** What may change: all parameters, unless given. The rest are constants, which run faster. */
  trained?: readonly Parameter[];
  /** The largest norm of all gradients together. */
  clipNorm?: number;
  averaging?: Averaging;
  /** Whether a step may span several batches. */
  accumulates?: boolean;
}

interface StepInputs<Inputs> {
  batch: Inputs;
  share: Tensor;
  rateFactor: Tensor;
}

type Step<Inputs> = CompiledStep<TrainingState, StepInputs<Inputs>, Record<string, Value>>;

/** Gradient steps on any objective. Forward pass, backward pass and update run as one graph. */
export class Trainer<Inputs> {
  private readonly optimizer: Optimizer;
  private readonly changing: readonly Parameter[];
  private readonly runStep: Step<Inputs>;
  private readonly runPart: Step<Inputs>;

  constructor(
    device: Device,
    private readonly model: Trainable,
    optimizer: OptimizerChoice,
    private readonly objective: Objective<Inputs>,
    private readonly options: TrainerOptions = {},
  ) {
    this.optimizer = new Optimizer(optimizer);
    this.changing = options.trained ?? model.parameters;
    this.runStep = device.compileStep((state, inputs) => this.defineStep(state, inputs));
    this.runPart = device.compileStep((state, inputs) => {
      const { weights, gradients, watched } = this.differentiate(state, inputs);
      return { state: { ...state, weights, gathered: gradients }, results: watched };
    });
  }

  start(weights: Weights = this.model.weights(this.changing)): TrainingState {
    const optimized = this.optimized(weights);
    const zeros = ({ shape }: Tensor) => filled(shape, 0);
    return {
      weights,
      optimizer: this.optimizer.start(optimized),
      ...(this.options.accumulates && { gathered: mapValues(optimized, zeros) }),
      ...(this.options.averaging && { average: weights }),
    };
  }

  /** Adds a batch's gradient to the coming step's. `share` is the batch's part of that step's rows. */
  async accumulate(state: Held<TrainingState>, batch: Inputs, share: number) {
    const inputs = { batch, share: scalar(share), rateFactor: scalar(0) };
    return mapValues(await this.runPart(state, inputs), numberOf);
  }

  /** Gives the objective's watched numbers, as they were before the update. */
  async step(state: Held<TrainingState>, batch: Inputs, rateFactor = 1, share = 1) {
    const inputs = { batch, share: scalar(share), rateFactor: scalar(rateFactor) };
    return mapValues(await this.runStep(state, inputs), numberOf);
  }

  private defineStep(state: Traced<TrainingState>, inputs: Traced<StepInputs<Inputs>>) {
    const { clipNorm, averaging } = this.options;
    const { weights, gradients, watched } = this.differentiate(state, inputs);
    const bounded = clipNorm === undefined ? gradients : clipped(gradients, clipNorm);
    const updated = this.optimizer.update(weights, bounded, state.optimizer, inputs.rateFactor);
    const next = { ...state, weights: updated.weights, optimizer: updated.state };
    if (state.gathered) {
      next.gathered = mapValues(state.gathered, zerosLike);
    }
    if (state.average && averaging) {
      const share = averaging(next.optimizer.step);
      next.average = mapValues(state.average, (old, name) =>
        blend(old, entry(next.weights, name), share),
      );
    }
    return { state: next, results: watched };
  }

  /** One pass. It moves the running statistics, and its gradients include those gathered before. */
  private differentiate(state: Traced<TrainingState>, inputs: Traced<StepInputs<Inputs>>) {
    const { weights, gathered } = state;
    const statistics: WeightValues = {};
    const tracking = trackingStatistics(statistics);
    const batchNorm: BatchNormMode = (input, layer) =>
      (Object.hasOwn(weights, layer.storedNames.mean) ? tracking : storedStatistics)(input, layer);
    const { loss, watched } = this.objective(inputs.batch, { weights, batchNorm });
    const own = gradient(gathered ? mul(loss, inputs.share) : loss, this.optimized(weights));
    const gradients = gathered
      ? mapValues(own, (each, name) => add(each, entry(gathered, name)))
      : own;
    return { weights: { ...weights, ...statistics }, gradients, watched };
  }

  private optimized<Leaf>(weights: Record<string, Leaf>): Record<string, Leaf> {
    const learned = this.changing.filter((each) => !isStatistic(each));
    return Object.fromEntries(learned.map(({ name }) => [name, entry(weights, name)]));
  }
}

/** As PyTorch's `clip_grad_norm_`. */
function clipped(gradients: WeightValues, largestNorm: number): WeightValues {
  const squares = Object.values(gradients).map((each) => dot(each, each));
  const factor = minimum(div(largestNorm, add(sqrt(squares.reduce(add)), 1e-6)), 1);
  return mapValues(gradients, (each) => mul(each, factor));
}

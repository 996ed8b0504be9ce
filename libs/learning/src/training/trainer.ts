import {
  type CompiledStep,
  type Device,
  type ForwardOptions,
  gradient,
  type Held,
  isStatistic,
  mean,
  type Model,
  numberOf,
  scalar,
  type Tensor,
  type Traced,
  trackingStatistics,
  type Value,
  type Weights,
  type WeightValues,
} from '@shiftwork/engine';
import { entry, mapValues } from '@shiftwork/protocol';
import type { Batch } from '../batches';
import { crossEntropy, hits } from '../losses';
import type { Classifier } from '../models/classifier';
import { Optimizer, type OptimizerChoice, type OptimizerState } from './optimizers';

/** All that a training step changes. */
export interface TrainingState {
  weights: Weights;
  optimizer: OptimizerState;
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

interface StepInputs<Inputs> {
  batch: Inputs;
  rateFactor: Tensor;
}

/** Gradient steps on any objective. Forward pass, backward pass and update run as one graph. */
export class Trainer<Inputs> {
  private readonly optimizer: Optimizer;
  private readonly trainedNames: string[];
  private readonly run: CompiledStep<TrainingState, StepInputs<Inputs>, Record<string, Value>>;

  constructor(
    device: Device,
    private readonly model: Model,
    optimizer: OptimizerChoice,
    private readonly objective: Objective<Inputs>,
  ) {
    this.optimizer = new Optimizer(optimizer);
    this.trainedNames = model.parameters
      .filter((each) => !isStatistic(each))
      .map(({ name }) => name);
    this.run = device.compileStep((state, inputs) => this.defineStep(state, inputs));
  }

  start(weights: Weights = this.model.weights()): TrainingState {
    return { weights, optimizer: this.optimizer.start(this.trained(weights)) };
  }

  /** Gives the objective's watched numbers, as they were before the update. */
  async step(state: Held<TrainingState>, batch: Inputs, rateFactor = 1) {
    const watched = await this.run(state, { batch, rateFactor: scalar(rateFactor) });
    return mapValues(watched, numberOf);
  }

  private defineStep(state: Traced<TrainingState>, inputs: Traced<StepInputs<Inputs>>) {
    const { batch, rateFactor } = inputs;
    const statistics: WeightValues = {};
    const pass = { weights: state.weights, batchNorm: trackingStatistics(statistics) };
    const { loss, watched } = this.objective(batch, pass);
    const gradients = gradient(loss, this.trained(state.weights));
    const next = this.optimizer.update(state.weights, gradients, state.optimizer, rateFactor);
    const weights = { ...next.weights, ...statistics };
    return { state: { weights, optimizer: next.state }, results: watched };
  }

  private trained<Leaf>(weights: Record<string, Leaf>): Record<string, Leaf> {
    return Object.fromEntries(this.trainedNames.map((name) => [name, entry(weights, name)]));
  }
}

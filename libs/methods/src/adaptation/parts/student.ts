import {
  add,
  type BatchNormMode,
  blend,
  type Compiled,
  currentStatistics,
  type Device,
  dot,
  filled,
  gradient,
  mul,
  type Parameter,
  square,
  storedStatistics,
  sub,
  type Tensor,
  type Traced,
  type Value,
  type Weights,
  type WeightValues,
} from '@shiftwork/engine';
import { Optimizer, type OptimizerState } from '@shiftwork/learning';
import { entry, mapValues } from '@shiftwork/protocol';
import {
  type AdapterContext,
  type Batch,
  type Learner,
  type Origin,
  type Tether,
  UnsuitableError,
} from '../adapter';
import { ofBatch, settling } from './statistics';
import { trainedParameters, type TrainingOptions } from './trained';
import { type Viewer, viewerOf, viewOf } from './views';

/** What every learner's state holds. */
export interface Learning {
  weights: Weights;
  optimizer: OptimizerState;
}

/** What every learner's loss is computed from. */
export interface Lesson {
  weights: Weights;
  inputs: Tensor;
  classWeights: Tensor;
}

interface Descent extends Learning {
  gradients: Weights;
  tethers: Tether[];
}

interface Peculiarities {
  /** Picks among the tensors that the options allow. */
  narrow?: (parameters: Parameter[]) => Parameter[];
  batchNorm?: BatchNormMode;
}

/** The trained part of a model, and its optimiser. A method adds the loss. */
export class Student {
  readonly trained: Parameter[];
  readonly source: Weights;
  readonly see: Viewer;
  private readonly batchNorm: BatchNormMode;
  private readonly optimizer: Optimizer;
  private readonly update: Compiled<Descent, Traced<Learning>>;
  private readonly settle: ReturnType<typeof settling>;

  constructor(
    private readonly context: AdapterContext,
    options: TrainingOptions,
    { narrow = (all) => all, batchNorm = currentStatistics }: Peculiarities = {},
  ) {
    const { classifier, device } = context;
    this.trained = narrow(trainedParameters(classifier, options));
    if (this.trained.length === 0) {
      throw new UnsuitableError('It is left with no tensor to train. Let it train more.');
    }
    this.source = classifier.model.weights(this.trained);
    this.batchNorm = batchNorm;
    this.see = viewerOf(context, batchNorm);
    this.settle = settling(context, ofBatch);
    this.optimizer = new Optimizer(options.optimizer);
    this.update = device.compile(({ weights, optimizer, gradients, tethers }) => {
      const pulls = tethers.map((tether) => gradient(penaltyOf(tether, weights), weights));
      const next = this.optimizer.update(weights, pulls.reduce(addWeights, gradients), optimizer);
      return { weights: next.weights, optimizer: next.state };
    });
  }

  start({ weights }: Origin = { weights: this.source }): Learning {
    return { weights, optimizer: this.optimizer.start(weights) };
  }

  lessonOf({ weights }: Learning, { inputs, classWeights }: Batch): Lesson {
    const { classCount } = this.context.classifier;
    return { weights, inputs, classWeights: classWeights ?? filled([classCount], 1) };
  }

  view(inputs: Value, weights: WeightValues, batchNorm = this.batchNorm) {
    return viewOf(this.context.classifier, inputs, { weights, batchNorm });
  }

  /** One step of the optimiser, on a loss's gradients and those of the batch's tethers. */
  descend({ weights, optimizer }: Learning, gradients: Weights, { tethers = [] }: Batch) {
    return this.update({ weights, optimizer, gradients, tethers });
  }

  get learner(): Learner<Learning> {
    return {
      trained: this.trained,
      weightsOf: ({ weights }) => weights,
      featuresOf: async ({ weights }, inputs) => (await this.see(inputs, weights)).features,
    };
  }

  readonly adapted = async ({ weights }: Pick<Learning, 'weights'>, recent: Tensor) =>
    this.batchNorm === storedStatistics ? weights : await this.settle({ weights, inputs: recent });
}

function penaltyOf({ anchor, importance, strength }: Traced<Tether>, weights: WeightValues): Value {
  const terms = Object.entries(weights).map(([name, weight]) =>
    dot(entry(importance, name), square(sub(weight, entry(anchor, name)))),
  );
  return mul(strength, terms.reduce(add));
}

export function addWeights(first: WeightValues, second: WeightValues): WeightValues {
  return mapValues(first, (value, name) => add(value, entry(second, name)));
}

/** Gives a function that moves weights a share of the way towards others. */
export function averaging(device: Device, share: number) {
  const average = device.compile<[Weights, Weights], WeightValues>(([from, to]) =>
    mapValues(from, (value, name) => blend(value, entry(to, name), share)),
  );
  return (from: Weights, to: Weights) => average([from, to]);
}

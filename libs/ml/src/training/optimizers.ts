import * as ops from '@shiftwork/engine';
import { add, div, mul, sub, type Tensor, type Value } from '@shiftwork/engine';
import {
  type Chosen,
  family,
  fractionBelowOne,
  methodDefiner,
  nonNegativeNumber,
  type OptionsOf,
  positiveNumber,
} from '@shiftwork/spec';
import { entry, mapValues } from '@shiftwork/util';
import { z } from 'zod';

interface TensorStep {
  weight: Value;
  gradient: Value;
  slots: Record<string, Value>;
  lr: Value;
  /** 1 at the first step. */
  step: Value;
  decays: boolean;
}

/** How the optimiser treats one tensor, as a parameter group does in PyTorch. */
interface Treatment {
  /** Multiplies the learning rate. */
  rateScale: number;
  /** Whether weight decay applies. */
  decays: boolean;
}

/** By the tensors' names. */
export type Treatments = ReadonlyMap<string, Treatment>;

const PLAIN: Treatment = { rateScale: 1, decays: true };

type Update = Pick<TensorStep, 'weight' | 'slots'>;

/** What an optimiser does to one tensor. All follow PyTorch's. */
interface Rule {
  /** The running values that it keeps beside each weight. They start at zero. */
  slots: string[];
  update(tensor: TensorStep): Update;
}

const defineOptimizer = methodDefiner<void, Rule>();

const learningRate = (preset: number) =>
  nonNegativeNumber.default(preset).describe('The learning rate.');

const sgd = defineOptimizer({
  name: 'sgd',
  description: 'Stochastic gradient descent.',
  options: {
    lr: learningRate(0.01),
    momentum: fractionBelowOne.default(0.9).describe('How much of the last step is carried on.'),
    nesterov: z.boolean().default(false).describe("Use Nesterov's form of momentum."),
    weightDecay: nonNegativeNumber.default(0).describe('An L2 penalty on the trained tensors.'),
  },
  create: ({ momentum, nesterov, weightDecay }) => ({
    slots: momentum > 0 ? ['velocity'] : [],
    update(tensor): Update {
      const { weight, slots, lr } = tensor;
      const decayed = penalized(tensor, weightDecay);
      if (momentum === 0) {
        return { weight: sub(weight, mul(lr, decayed)), slots: {} };
      }
      const velocity = add(mul(momentum, entry(slots, 'velocity')), decayed);
      const direction = nesterov ? add(decayed, mul(momentum, velocity)) : velocity;
      return { weight: sub(weight, mul(lr, direction)), slots: { velocity } };
    },
  }),
});

const adamOptions = {
  lr: learningRate(0.001),
  beta1: fractionBelowOne.default(0.9).describe("The decay of the gradient's running mean."),
  beta2: fractionBelowOne
    .default(0.999)
    .describe("The decay of the squared gradient's running mean."),
  epsilon: positiveNumber.default(1e-8).describe('Keeps the divisor above zero.'),
};

function adamUpdate(tensor: TensorStep, options: OptionsOf<typeof adamOptions>) {
  const { weight, gradient, slots, lr, step } = tensor;
  const { beta1, beta2, epsilon } = options;
  const first = ops.blend(entry(slots, 'first'), gradient, 1 - beta1);
  const second = ops.blend(entry(slots, 'second'), ops.square(gradient), 1 - beta2);
  const stepSize = div(lr, sub(1, ops.pow(beta1, step)));
  const rms = div(ops.sqrt(second), ops.sqrt(sub(1, ops.pow(beta2, step))));
  const change = mul(stepSize, div(first, add(rms, epsilon)));
  return { weight: sub(weight, change), slots: { first, second } };
}

const adam = defineOptimizer({
  name: 'adam',
  description: 'Steps scaled by running moments of the gradient.',
  options: {
    ...adamOptions,
    weightDecay: nonNegativeNumber.default(0).describe('An L2 penalty on the trained tensors.'),
  },
  create: (options) => ({
    slots: ['first', 'second'],
    update(tensor) {
      const gradient = penalized(tensor, options.weightDecay);
      return adamUpdate({ ...tensor, gradient }, options);
    },
  }),
});

const adamw = defineOptimizer({
  name: 'adamw',
  description: 'Adam, with weight decay kept out of its moments.',
  options: {
    ...adamOptions,
    weightDecay: nonNegativeNumber.default(0.01).describe('Shrinks weights by lr times this.'),
  },
  create: (options) => ({
    slots: ['first', 'second'],
    update(tensor) {
      const weight = mul(tensor.weight, sub(1, mul(tensor.lr, options.weightDecay)));
      return adamUpdate(tensor.decays ? { ...tensor, weight } : tensor, options);
    },
  }),
});

function penalized({ gradient, weight, decays }: TensorStep, weightDecay: number): Value {
  return decays && weightDecay > 0 ? add(gradient, mul(weightDecay, weight)) : gradient;
}

export const optimizers = family([sgd, adam, adamw]);

export type OptimizerChoice = Chosen<typeof optimizers>;

export interface OptimizerState {
  step: Tensor;
  slots: Record<string, ops.Weights>;
}

/** An optimiser as expressions, so that a whole training step is one graph. */
export class Optimizer {
  private readonly rule: Rule;

  constructor(
    private readonly chosen: OptimizerChoice,
    private readonly treatments?: Treatments,
  ) {
    this.rule = optimizers.create(chosen);
  }

  start(weights: ops.Weights): OptimizerState {
    const zerosFor = ({ shape }: Tensor) =>
      Object.fromEntries(this.rule.slots.map((slot) => [slot, ops.filled(shape, 0)]));
    return { step: ops.scalar(0), slots: mapValues(weights, zerosFor) };
  }

  /** Updates the weights that have a gradient. `rateFactor` multiplies the learning rate. */
  update(
    weights: ops.WeightValues,
    gradients: ops.WeightValues,
    state: ops.Traced<OptimizerState>,
    rateFactor: Value | number = 1,
  ): { weights: ops.WeightValues; state: ops.Traced<OptimizerState> } {
    const step = add(state.step, 1);
    const lr = mul(rateFactor, this.chosen.lr);
    const updates = mapValues(gradients, (gradient, name) => {
      const { rateScale, decays } = this.treatments?.get(name) ?? PLAIN;
      const own = { weight: entry(weights, name), slots: entry(state.slots, name), gradient };
      const scaled = rateScale === 1 ? lr : mul(lr, rateScale);
      return this.rule.update({ ...own, lr: scaled, step, decays });
    });
    return {
      weights: { ...weights, ...mapValues(updates, ({ weight }) => weight) },
      state: { step, slots: mapValues(updates, ({ slots }) => slots) },
    };
  }
}

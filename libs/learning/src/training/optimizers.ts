import {
  add,
  blend,
  div,
  filled,
  mul,
  pow,
  scalar,
  sqrt,
  square,
  sub,
  type Tensor,
  type Traced,
  type Value,
  type Weights,
  type WeightValues,
} from '@shiftwork/engine';
import {
  type Chosen,
  entry,
  family,
  mapValues,
  methodDefiner,
  nonNegativeNumber,
  numeric,
  positiveNumber,
} from '@shiftwork/protocol';
import { z } from 'zod';

interface Moment {
  weight: Value;
  gradient: Value;
  slots: Record<string, Value>;
  lr: Value;
  /** 1 at the first step. */
  step: Value;
}

/** What an optimiser does to one tensor. All follow PyTorch's. */
interface Rule {
  /** The running values that it keeps beside each weight. They start at zero. */
  slots: string[];
  update(moment: Moment): { weight: Value; slots: Record<string, Value> };
}

const defineOptimizer = methodDefiner<void, Rule>();

const decay = numeric(z.number().min(0).lt(1));
const learningRate = (preset: number) =>
  nonNegativeNumber.default(preset).describe('The learning rate.');

const sgd = defineOptimizer({
  name: 'sgd',
  description: 'Stochastic gradient descent.',
  options: {
    lr: learningRate(0.01),
    momentum: decay.default(0.9).describe('How much of the last step is carried on.'),
    nesterov: z.boolean().default(false).describe("Use Nesterov's form of momentum."),
    weightDecay: nonNegativeNumber.default(0).describe('An L2 penalty on every trained tensor.'),
  },
  create: ({ momentum, nesterov, weightDecay }) => ({
    slots: momentum > 0 ? ['velocity'] : [],
    update({ weight, gradient, slots, lr }): ReturnType<Rule['update']> {
      const slope = penalized(gradient, weight, weightDecay);
      if (momentum === 0) {
        return { weight: sub(weight, mul(lr, slope)), slots: {} };
      }
      const velocity = add(mul(momentum, entry(slots, 'velocity')), slope);
      const direction = nesterov ? add(slope, mul(momentum, velocity)) : velocity;
      return { weight: sub(weight, mul(lr, direction)), slots: { velocity } };
    },
  }),
});

const adamOptions = {
  lr: learningRate(0.001),
  beta1: decay.default(0.9).describe("The decay of the gradient's running mean."),
  beta2: decay.default(0.999).describe("The decay of the squared gradient's running mean."),
  epsilon: positiveNumber.default(1e-8).describe('Keeps the divisor above zero.'),
};

function adamUpdate(moment: Moment, options: z.output<z.ZodObject<typeof adamOptions>>) {
  const { weight, gradient, slots, lr, step } = moment;
  const { beta1, beta2, epsilon } = options;
  const first = blend(entry(slots, 'first'), gradient, 1 - beta1);
  const second = blend(entry(slots, 'second'), square(gradient), 1 - beta2);
  const stepSize = div(lr, sub(1, pow(beta1, step)));
  const spread = div(sqrt(second), sqrt(sub(1, pow(beta2, step))));
  const change = mul(stepSize, div(first, add(spread, epsilon)));
  return { weight: sub(weight, change), slots: { first, second } };
}

const adam = defineOptimizer({
  name: 'adam',
  description: 'Steps scaled by running moments of the gradient.',
  options: {
    ...adamOptions,
    weightDecay: nonNegativeNumber.default(0).describe('An L2 penalty on every trained tensor.'),
  },
  create: (options) => ({
    slots: ['first', 'second'],
    update(moment) {
      const gradient = penalized(moment.gradient, moment.weight, options.weightDecay);
      return adamUpdate({ ...moment, gradient }, options);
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
    update(moment) {
      const weight = mul(moment.weight, sub(1, mul(moment.lr, options.weightDecay)));
      return adamUpdate({ ...moment, weight }, options);
    },
  }),
});

function penalized(gradient: Value, weight: Value, weightDecay: number): Value {
  return weightDecay === 0 ? gradient : add(gradient, mul(weightDecay, weight));
}

export const optimizers = family([sgd, adam, adamw]);

export type OptimizerChoice = Chosen<typeof optimizers>;

export interface OptimizerState {
  step: Tensor;
  slots: Record<string, Weights>;
}

/** An optimiser as expressions, so that a whole training step is one graph. */
export class Optimizer {
  private readonly rule: Rule;

  constructor(private readonly chosen: OptimizerChoice) {
    this.rule = optimizers.create(chosen);
  }

  start(weights: Weights): OptimizerState {
    const zerosFor = ({ shape }: Tensor) =>
      Object.fromEntries(this.rule.slots.map((slot) => [slot, filled(shape, 0)]));
    return { step: scalar(0), slots: mapValues(weights, zerosFor) };
  }

  /** Updates the weights that have a gradient. `rateFactor` multiplies the learning rate. */
  update(
    weights: WeightValues,
    gradients: WeightValues,
    state: Traced<OptimizerState>,
    rateFactor: Value | number = 1,
  ): { weights: WeightValues; state: Traced<OptimizerState> } {
    const step = add(state.step, 1);
    const lr = mul(rateFactor, this.chosen.lr);
    const updates = mapValues(gradients, (gradient, name) => {
      const own = { weight: entry(weights, name), slots: entry(state.slots, name) };
      return this.rule.update({ ...own, gradient, lr, step });
    });
    return {
      weights: { ...weights, ...mapValues(updates, ({ weight }) => weight) },
      state: { step, slots: mapValues(updates, ({ slots }) => slots) },
    };
  }
}

import { add, mul, sub, type WeightValues } from '@shiftwork/engine';
import { jit, zeroWeights } from '@shiftwork/ml';
import { fraction, positiveNumber } from '@shiftwork/spec';
import { entry, mapValues } from '@shiftwork/util';
import { defineStrategy, learnedWeights } from './strategy';

export const fedavgm = defineStrategy({
  name: 'fedavgm',
  description: "The server runs SGD with momentum on the clients' mean change.",
  paper: {
    title:
      'Measuring the Effects of Non-Identical Data Distribution for Federated Visual Classification',
    url: 'https://arxiv.org/abs/1909.06335',
  },
  options: {
    lr: positiveNumber.default(1).describe("The server's learning rate."),
    momentum: fraction.default(0.9).describe("How much of the server's last step is carried on."),
  },
  create({ lr, momentum: beta }, { model, device }) {
    // v ← βv + Δw, and w ← w − v
    const step = jit(device, (w: WeightValues, v: WeightValues, mean: WeightValues) => {
      const velocity = mapValues(v, (own, name) =>
        add(mul(beta, own), sub(entry(w, name), entry(mean, name))),
      );
      const moved = mapValues(velocity, (own, name) => sub(entry(w, name), mul(lr, own)));
      return { weights: { ...mean, ...moved }, moments: { velocity } };
    });
    return {
      moments: { velocity: zeroWeights(learnedWeights(model)) },
      advance: async ({ weights, moments }, updates) =>
        step(weights, entry(moments, 'velocity'), await updates.mean()),
    };
  },
});

// Algorithm 1, with option II for the control variates. x is the server's model and c its control
// variate; y and cᵢ are a client's.
import * as ops from '@shiftwork/engine';
import { add, div, sub, type Value, type WeightValues } from '@shiftwork/engine';
import { blendWeights, jit, subtractWeights, zeroWeights } from '@shiftwork/ml';
import { positiveNumber } from '@shiftwork/spec';
import { entry, mapValues, pickLike } from '@shiftwork/util';
import {
  bytesOf,
  clientMemory,
  defineStrategy,
  effectiveSteps,
  learnedWeights,
  type ServerState,
} from './strategy';

const controlOf = ({ moments }: ServerState) => entry(moments, 'control');

export const scaffold = defineStrategy({
  name: 'scaffold',
  description: "Control variates correct each client's gradients for its drift from the others.",
  paper: {
    title: 'SCAFFOLD: Stochastic Controlled Averaging for Federated Learning',
    url: 'https://arxiv.org/abs/1910.06378',
  },
  options: {
    lr: positiveNumber.default(1).describe("The server's learning rate."),
    clientMemory,
  },
  create(options, { model, device, clients: N, optimizer }) {
    const zeros = zeroWeights(learnedWeights(model));
    const difference = jit(device, subtractWeights);

    // Equation 4: cᵢ⁺ = cᵢ − c + (x − y) / (K η)
    const nextControl = jit(
      device,
      (ci: WeightValues, c: WeightValues, x: WeightValues, y: WeightValues, reach: Value) =>
        mapValues(subtractWeights(ci, c), (lead, name) =>
          add(lead, div(sub(entry(x, name), entry(y, name)), reach)),
        ),
    );

    // Equation 5, which keeps c the mean of all cᵢ
    const moveControl = jit(device, (c: WeightValues, before: WeightValues, after: WeightValues) =>
      mapValues(subtractWeights(after, before), (change, name) =>
        add(entry(c, name), div(change, N)),
      ),
    );
    const moveModel = jit(device, (x: WeightValues, mean: WeightValues) => ({
      ...mean,
      ...blendWeights(pickLike(x, zeros), mean, options.lr),
    }));

    return {
      moments: { control: zeros },
      traffic: bytesOf(model.weights()) + bytesOf(zeros),
      // Equation 3: the gradient of ⟨y, c − cᵢ⟩ is the correction.
      penalty: (y, correction) =>
        Object.entries(correction)
          .map(([name, own]) => ops.dot(entry(y, name), own))
          .reduce(add),
      clientState: {
        memory: options.clientMemory,
        begin: (server, ci = zeros) => ({
          weights: server.weights,
          reference: difference(controlOf(server), ci),
        }),
        keep({ server, kept: ci = zeros, weights: y, steps, lr }) {
          const reach = ops.scalar(effectiveSteps(optimizer, steps) * lr);
          return nextControl(ci, controlOf(server), server.weights, y, reach);
        },
        track: (server, { before = zeros, after = zeros }) => ({
          ...server,
          moments: { control: moveControl(controlOf(server), before, after) },
        }),
      },
      advance: async (server, updates) => ({
        ...server,
        weights: moveModel(server.weights, await updates.mean(() => 1)),
      }),
    };
  },
});

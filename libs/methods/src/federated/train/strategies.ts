import {
  add,
  blend,
  type Device,
  div,
  filled,
  isStatistic,
  type Model,
  mul,
  sqrt,
  square,
  sub,
  type Traced,
  type Weights,
} from '@shiftwork/engine';
import {
  entry,
  family,
  fraction,
  mapValues,
  methodDefiner,
  nonNegativeNumber,
  positiveNumber,
} from '@shiftwork/protocol';

/** The global weights, and whatever else the server carries from round to round. */
export interface ServerState {
  weights: Weights;
  moments: Record<string, Weights>;
}

interface Strategy {
  /** How strongly clients are pulled towards the global weights. */
  proximity: number;
  start(): ServerState;
  /** `mean` is that of the clients' weights after their local training. */
  advance(state: ServerState, mean: Weights): Promise<ServerState>;
}

const defineStrategy = methodDefiner<{ model: Model; device: Device }, Strategy>();

function averaging(model: Model, proximity: number): Strategy {
  return {
    proximity,
    start: () => ({ weights: model.weights(), moments: {} }),
    advance: (state, mean) => Promise.resolve({ ...state, weights: mean }),
  };
}

/** "Communication-Efficient Learning of Deep Networks from Decentralized Data" */
const fedavg = defineStrategy({
  name: 'fedavg',
  description: "The clients' weights are averaged, by their numbers of rows.",
  options: {},
  create: (_, { model }) => averaging(model, 0),
});

/** "Federated Optimization in Heterogeneous Networks" */
const fedprox = defineStrategy({
  name: 'fedprox',
  description: 'FedAvg, with a penalty that keeps each client near the global weights.',
  options: {
    mu: nonNegativeNumber.default(0.01).describe('The penalty is mu/2 times the squared distance.'),
  },
  create: ({ mu }, { model }) => averaging(model, mu),
});

/** "Adaptive Federated Optimization". Batch-norm statistics are averaged, not optimised. */
const fedadam = defineStrategy({
  name: 'fedadam',
  description: "The server runs Adam on the clients' mean change.",
  options: {
    lr: positiveNumber.default(0.01).describe("The server's learning rate."),
    beta1: fraction.default(0.9).describe("The decay of the change's running mean."),
    beta2: fraction.default(0.99).describe("The decay of the squared change's running mean."),
    tau: positiveNumber.default(0.001).describe('Added to the divisor. Smaller is more adaptive.'),
  },
  create({ lr, beta1, beta2, tau }, { model, device }) {
    const trained = model.weights(model.parameters.filter((each) => !isStatistic(each)));
    const moments = mapValues(trained, ({ shape }) => ({
      first: filled(shape, 0),
      second: filled(shape, tau ** 2),
    }));
    const advance = device.compile<Round, Traced<ServerState>>(({ state, mean }) => {
      const updates = mapValues(state.moments, (own, name) => {
        const weight = entry(state.weights, name);
        const change = sub(entry(mean, name), weight);
        const first = blend(change, entry(own, 'first'), beta1);
        const second = blend(square(change), entry(own, 'second'), beta2);
        const step = mul(lr, div(first, add(sqrt(second), tau)));
        return { weight: add(weight, step), moments: { first, second } };
      });
      return {
        weights: { ...mean, ...mapValues(updates, (update) => update.weight) },
        moments: mapValues(updates, (update) => update.moments),
      };
    });
    return {
      proximity: 0,
      start: () => ({ weights: model.weights(), moments }),
      advance: (state, mean) => advance({ state, mean }),
    };
  },
});

interface Round {
  state: ServerState;
  mean: Weights;
}

export const strategies = family([fedavg, fedprox, fedadam]);

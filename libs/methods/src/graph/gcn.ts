import * as ops from '@shiftwork/engine';
import { add, mul, type Tensor, type Value } from '@shiftwork/engine';
import * as ml from '@shiftwork/ml';
import type { Random } from '@shiftwork/random';
import { at, entry, mapValues } from '@shiftwork/util';
import type { Graph } from './graph';

// Graph networks are expressions, and not `NetworkBuilder`'s ONNX graphs, since their edges are a
// sparse matrix, which ONNX cannot multiply by.

/** One pass over one graph. */
export interface Pass extends ml.TrainingPass {
  graph: Graph;
  /** Dropout's masks and the bottleneck's noise, by layer. There is none outside training. */
  noise?: ops.WeightValues;
}

/** A row for each node, or what multiplies such a matrix by a weight without building it. */
export type LayerInput = Value | ((weight: Value) => Value);

export type Layer<Input = Value> = (input: Input, pass: Pass) => Value;

/** Nodes to take a loss on, and the labels of the whole graph. */
export interface Targets {
  nodes: readonly number[];
  labels: Int32Array;
}

export interface Output {
  logits: Value;
  /** What the last layer reads. */
  latent: Value;
  /** On the validation nodes, this chooses the epoch. */
  loss(targets: Targets): Value;
}

/** Networks with an optimiser of their own, which take a step before each of the classifier's. */
export interface Critics {
  layers: Layers;
  lr: number;
  loss(pass: Pass): Value;
  /** What they add to the classifier's training loss. */
  penalty(pass: Pass, targets: Targets, output: Output): Value;
}

/** A classifier of nodes, with the loss that it learns by. */
export interface Network {
  forward(pass: Pass): Output;
  critics?: Critics;
}

export type Sizes = Record<'features' | 'width' | 'classes' | 'dropout', number>;

/** Two graph convolutions, trained on the cross-entropy. */
export function gcn(layers: Layers, sizes: Sizes): Network {
  const encode = hiddenLayer(layers, '', sizes);
  const classify = layers.convolution('head', sizes.width, sizes.classes);
  return {
    forward(pass) {
      const latent = encode(featuresOf(pass), pass);
      const logits = classify(latent, pass);
      return { logits, latent, loss: (targets) => classificationLoss(logits, targets) };
    },
  };
}

/** The first layer of every network that sees the edges. */
export function hiddenLayer(layers: Layers, prefix: string, sizes: Sizes): Layer<LayerInput> {
  const convolve = layers.convolution(`${prefix}hidden`, sizes.features, sizes.width);
  const normalize = layers.batchNorm(`${prefix}norm`, sizes.width);
  const drop = layers.dropout(`${prefix}dropout`, sizes.width, sizes.dropout);
  const bias = `${prefix}hidden.bias`;
  return (input, pass) => {
    // Batch norm cancels this bias. Adam would blow its gradient, all rounding errors, up to full steps.
    const weights = { ...pass.weights, [bias]: ops.stopGradient(entry(pass.weights, bias)) };
    return drop(ops.relu(normalize(convolve(input, { ...pass, weights }), pass)), pass);
  };
}

export function featuresOf({ graph }: Pass): LayerInput {
  return (weight) => graph.featuresTimes(weight);
}

export function classificationLoss(logits: Value, { nodes, labels }: Targets): Value {
  const truth = ops.integers(nodes.map((node) => at(labels, node)));
  return ops.mean(ml.crossEntropy(rowsAt(logits, nodes), truth));
}

export function rowsAt(input: Value, nodes: readonly number[]): Value {
  return ops.take(input, 0, ops.integers(nodes));
}

function times(input: LayerInput, weight: Value): Value {
  return typeof input === 'function' ? input(weight) : ops.matMul(input, weight);
}

/** Declares layers, and keeps their untrained weights. Each draws from the stream of its name. */
export class Layers implements ml.Trainable {
  readonly parameters: ops.Parameter[] = [];
  private readonly untrained: ops.Weights = {};
  /** From a key for each node to a row for each. */
  private readonly noises: Record<string, (keys: Value) => Value> = {};

  constructor(readonly random: Random) {}

  weights(): ops.Weights {
    return this.untrained;
  }

  /** Its weights are drawn as PyTorch draws them. */
  dense(name: string, from: number, to: number) {
    const weight = this.uniform(name, 'weight', [from, to], 1 / Math.sqrt(from));
    const bias = this.uniform(name, 'bias', [to], 1 / Math.sqrt(from));
    const layer: Layer<LayerInput> = (input, pass) => add(times(input, weight(pass)), bias(pass));
    return Object.assign(layer, { weight, bias });
  }

  /** G H W + b, with Glorot's weights. `at` computes the rows of some nodes alone. */
  convolution(name: string, from: number, to: number) {
    const weight = this.uniform(name, 'weight', [from, to], Math.sqrt(6 / (from + to)));
    const bias = this.store(name, 'bias', ops.filled([to], 0));
    const whole: Layer<LayerInput> = (input, pass) =>
      add(ops.sparseProduct(pass.graph.convolution, times(input, weight(pass))), bias(pass));
    const at = (nodes: readonly number[], input: Value, pass: Pass) => {
      const aggregated = rowsAt(ops.sparseProduct(pass.graph.convolution, input), nodes);
      return add(ops.matMul(aggregated, weight(pass)), bias(pass));
    };
    return Object.assign(whole, { at });
  }

  /** Over all the nodes of a graph. */
  batchNorm(name: string, width: number): Layer {
    const scale = this.store(name, 'scale', ops.filled([width], 1));
    const shift = this.store(name, 'shift', ops.filled([width], 0));
    const mean = this.store(name, 'mean', ops.filled([width], 0));
    const variance = this.store(name, 'variance', ops.filled([width], 1));
    return (input, pass) =>
      pass.batchNorm(input, {
        name,
        scale: scale(pass),
        shift: shift(pass),
        stored: { mean: mean(pass), variance: variance(pass) },
        storedNames: { mean: `${name}.mean`, variance: `${name}.variance` },
        epsilon: 1e-5,
        momentum: 0.9,
      });
  }

  dropout(name: string, width: number, rate: number): Layer {
    if (rate === 0) {
      return (input) => input;
    }
    this.noises[name] = (keys) =>
      mul(ml.indicator(ops.greater(ops.uniformNoise(keys, [width]), 2 * rate - 1)), 1 / (1 - rate));
    return (input, { noise }) => (noise ? mul(input, entry(noise, name)) : input);
  }

  /** A draw from a Gaussian in training, and otherwise its mean. */
  gaussian(name: string, width: number) {
    this.noises[name] = (keys) => ops.normalNoise(keys, [width]);
    return (mu: Value, sigma: Value, { noise }: Pass): Value =>
      noise ? add(mu, mul(sigma, entry(noise, name))) : mu;
  }

  /** All that travels to the device for one training pass: a key for each noisy layer. */
  noiseKeys(random: Random): ops.Weights {
    return mapValues(this.noises, (_, name) => ops.noiseKeys([random.fork(name)]));
  }

  noise(keys: ops.WeightValues, graph: Graph): ops.WeightValues {
    return mapValues(this.noises, (draw, name) =>
      draw(ml.keysOf(entry(keys, name), graph.ids.length)),
    );
  }

  private uniform(layer: string, role: ops.Role, shape: ops.Shape, bound: number) {
    return this.store(layer, role, ml.uniformWeights(shape, bound, this.random.fork(layer, role)));
  }

  private store(layer: string, role: ops.Role, start: Tensor): (pass: Pass) => Value {
    const name = `${layer}.${role}`;
    this.untrained[name] = start;
    this.parameters.push({ name, role, layer, shape: start.shape, size: start.data.length });
    return ({ weights }) => entry(weights, name);
  }
}

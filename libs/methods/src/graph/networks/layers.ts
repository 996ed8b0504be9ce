import {
  add,
  filled,
  integers,
  matMul,
  mul,
  type Parameter,
  type Role,
  type Shape,
  sparseProduct,
  take,
  type Tensor,
  tensor,
  type Value,
  type Weights,
  type WeightValues,
} from '@shiftwork/engine';
import type { Trainable, TrainingPass } from '@shiftwork/learning';
import { entry, mapValues, productOf } from '@shiftwork/protocol';
import { type Random, standardNormals } from '@shiftwork/random';
import type { Scene } from '../problem/problem';

/** One pass over one graph. */
export interface Pass extends TrainingPass {
  scene: Scene;
  /** Dropout's masks and the bottleneck's noise, by layer. There are none outside training. */
  draws?: WeightValues;
}

export type Layer = (input: Value, pass: Pass) => Value;

export function rowsAt(input: Value, nodes: readonly number[]): Value {
  return take(input, 0, integers(nodes));
}

/** Declares layers, and keeps their untrained weights. Each draws from the stream of its name. */
export class Layers implements Trainable {
  readonly parameters: Parameter[] = [];
  private readonly untrained: Weights = {};
  private readonly drawers: Record<string, (nodes: number, random: Random) => Tensor> = {};

  constructor(private readonly random: Random) {}

  weights(): Weights {
    return this.untrained;
  }

  /** Its weights are drawn as PyTorch draws them. */
  dense(name: string, from: number, to: number): Layer {
    const bound = 1 / Math.sqrt(from);
    const weight = this.uniform(name, 'weight', [from, to], bound);
    const bias = this.uniform(name, 'bias', [to], bound);
    return (input, pass) => add(matMul(input, weight(pass)), bias(pass));
  }

  /** G H W + b, with Glorot's weights. Given some nodes, it computes their rows alone. */
  convolution(name: string, from: number, to: number) {
    const weight = this.uniform(name, 'weight', [from, to], Math.sqrt(6 / (from + to)));
    const bias = this.store(name, 'bias', filled([to], 0));
    return (input: Value, pass: Pass, nodes?: readonly number[]): Value => {
      const spread = (values: Value) => sparseProduct(pass.scene.convolution, values);
      const product = nodes
        ? matMul(rowsAt(spread(input), nodes), weight(pass))
        : spread(matMul(input, weight(pass)));
      return add(product, bias(pass));
    };
  }

  /** Over all the nodes of a graph. */
  batchNorm(name: string, width: number): Layer {
    const scale = this.store(name, 'scale', filled([width], 1));
    const shift = this.store(name, 'shift', filled([width], 0));
    const mean = this.store(name, 'mean', filled([width], 0));
    const variance = this.store(name, 'variance', filled([width], 1));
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
    this.drawers[name] = (nodes, random) => {
      const factor = () => (random.chance(rate) ? 0 : 1 / (1 - rate));
      return tensor(new Float32Array(nodes * width).map(factor), [nodes, width]);
    };
    return (input, { draws }) => (draws ? mul(input, entry(draws, name)) : input);
  }

  /** A draw from a normal distribution in training, and otherwise its mean. */
  sampler(name: string, width: number) {
    this.drawers[name] = (nodes, random) =>
      tensor(standardNormals(random, nodes * width), [nodes, width]);
    return (mean: Value, deviation: Value, { draws }: Pass): Value =>
      draws ? add(mean, mul(deviation, entry(draws, name))) : mean;
  }

  /** What one training pass over a graph needs. */
  draw(scene: Scene, random: Random): Weights {
    return mapValues(this.drawers, (draw, name) => draw(scene.ids.length, random.fork(name)));
  }

  private uniform(layer: string, role: Role, shape: Shape, bound: number) {
    const random = this.random.fork(layer, role);
    const values = new Float32Array(productOf(shape)).map(() => random.uniform(-bound, bound));
    return this.store(layer, role, tensor(values, shape));
  }

  private store(layer: string, role: Role, start: Tensor): (pass: Pass) => Value {
    const name = `${layer}.${role}`;
    this.untrained[name] = start;
    this.parameters.push({ name, role, layer, shape: start.shape, size: start.data.length });
    return ({ weights }) => entry(weights, name);
  }
}

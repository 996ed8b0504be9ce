import {
  type Attribute,
  filled,
  Model,
  type OnnxNode,
  OPSET,
  type Shape,
  type Tensor,
  tensor,
} from '@shiftwork/engine';
import { at, productOf } from '@shiftwork/protocol';
import type { Random } from '@shiftwork/random';

/** A named tensor between two layers, with the shape of one row of it. */
export interface Features {
  name: string;
  shape: Shape;
}

interface WindowOptions {
  kernel: number;
  stride?: number;
  padding?: number;
}

/** Writes a network as an ONNX graph, layer by layer, with weights drawn as PyTorch draws them. */
export class NetworkBuilder {
  readonly input: Features;
  private readonly nodes: OnnxNode[] = [];
  private readonly initializers: Record<string, Tensor> = {};

  constructor(
    shape: Shape,
    private readonly random: Random,
  ) {
    this.input = { name: 'input', shape };
  }

  /** Without a bias, since batch norm follows. */
  conv(name: string, input: Features, channels: number, window: WindowOptions): Features {
    const shape = [channels, at(input.shape, 0), window.kernel, window.kernel];
    const weight = this.draw(`${name}.weight`, shape, productOf(shape.slice(1)));
    const output = [channels, ...slide(input.shape, window)];
    return this.add('Conv', name, [input.name, weight], output, windowAttributes(window));
  }

  linear(name: string, input: Features, width: number): Features {
    const fanIn = at(input.shape, 0);
    const weight = this.draw(`${name}.weight`, [width, fanIn], fanIn);
    const bias = this.draw(`${name}.bias`, [width], fanIn);
    return this.add('Gemm', name, [input.name, weight, bias], [width], { transB: 1 });
  }

  batchNorm(name: string, input: Features): Features {
    const starts = { weight: 1, bias: 0, running_mean: 0, running_var: 1 };
    const stored = Object.entries(starts).map(([part, value]) =>
      this.store(`${name}.${part}`, filled(input.shape.slice(0, 1), value)),
    );
    return this.add('BatchNormalization', name, [input.name, ...stored], input.shape);
  }

  relu(input: Features): Features {
    return this.add('Relu', `${input.name}.relu`, [input.name], input.shape);
  }

  sum(first: Features, second: Features): Features {
    return this.add('Add', `${first.name}.sum`, [first.name, second.name], first.shape);
  }

  maxPool(input: Features, window: WindowOptions): Features {
    const shape = [at(input.shape, 0), ...slide(input.shape, window)];
    return this.add('MaxPool', `${input.name}.pool`, [input.name], shape, windowAttributes(window));
  }

  globalMean(input: Features): Features {
    const shape = [at(input.shape, 0), 1, 1];
    return this.flatten(this.add('GlobalAveragePool', `${input.name}.mean`, [input.name], shape));
  }

  flatten(input: Features): Features {
    return this.add('Flatten', `${input.name}.flat`, [input.name], [productOf(input.shape)]);
  }

  finish(last: Features): Model {
    const output = this.add('Identity', 'logits', [last.name], last.shape);
    const { nodes, initializers } = this;
    const ports = { inputs: [toPort(this.input)], outputs: [toPort(output)] };
    return new Model({ opset: OPSET, ...ports, nodes, initializers, metadata: {} });
  }

  private add(
    type: string,
    name: string,
    inputs: string[],
    shape: Shape,
    attributes: Record<string, Attribute> = {},
  ): Features {
    this.nodes.push({ name, type, domain: '', inputs, outputs: [name], attributes });
    return { name, shape };
  }

  private draw(name: string, shape: Shape, fanIn: number): string {
    const random = this.random.fork(name);
    const bound = 1 / Math.sqrt(fanIn);
    const values = new Float32Array(productOf(shape)).map(() => random.uniform(-bound, bound));
    return this.store(name, tensor(values, shape));
  }

  private store(name: string, value: Tensor): string {
    this.initializers[name] = value;
    return name;
  }
}

function toPort({ name, shape }: Features) {
  return { name, dtype: 'float32', shape: ['batch', ...shape] } as const;
}

function slide(shape: Shape, { kernel, stride = 1, padding = 0 }: WindowOptions): number[] {
  return shape.slice(1).map((size) => Math.floor((size + 2 * padding - kernel) / stride) + 1);
}

function windowAttributes({ kernel, stride = 1, padding = 0 }: WindowOptions) {
  const pads = [padding, padding, padding, padding];
  return { kernel_shape: [kernel, kernel], strides: [stride, stride], pads };
}

import { filled, scalar, tensor } from '@shiftwork/engine';
import { at, productOf, sumOf } from '@shiftwork/util';
import type { Features, NetworkBuilder } from './network-builder';

// The layers of transformers and U-Nets. Tokens are [count, width]; images, [channels, rows, columns].

export function gelu(network: NetworkBuilder, input: Features): Features {
  return network.add('Gelu', `${input.name}.gelu`, [input.name], input.shape);
}

export function silu(network: NetworkBuilder, input: Features): Features {
  const gate = network.add('Sigmoid', `${input.name}.gate`, [input.name], input.shape);
  return network.add('Mul', `${input.name}.silu`, [input.name, gate.name], input.shape);
}

export function layerNorm(
  network: NetworkBuilder,
  name: string,
  input: Features,
  epsilon = 1e-5,
): Features {
  const scale = network.store(`${name}.weight`, filled(input.shape.slice(-1), 1));
  const shift = network.store(`${name}.bias`, filled(input.shape.slice(-1), 0));
  const operands = [input.name, scale, shift];
  return network.add('LayerNormalization', name, operands, input.shape, {
    epsilon: { float: epsilon },
  });
}

/** Along the first axis of each row: channels, or tokens. */
export function concatenate(network: NetworkBuilder, name: string, inputs: Features[]): Features {
  const length = sumOf(inputs.map(({ shape }) => at(shape, 0)));
  const names = inputs.map((input) => input.name);
  return network.add('Concat', name, names, at(inputs, 0).shape.with(0, length), { axis: 1 });
}

/** Doubles an image's height and width, by repeating its pixels. */
export function upsample(network: NetworkBuilder, input: Features): Features {
  const name = `${input.name}.doubled`;
  const scales = network.store(`${name}.scales`, tensor([1, 1, 2, 2]));
  const shape = input.shape.map((size, axis) => (axis === 0 ? size : 2 * size));
  return network.add('Resize', name, [input.name, '', scales], shape);
}

/** One token for each pixel. */
export function toTokens(network: NetworkBuilder, image: Features): Features {
  const planes = network.reshape(image, [at(image.shape, 0), productOf(image.shape.slice(1))]);
  return network.transpose(planes, [1, 0]);
}

/** Multi-head self-attention over tokens, from "Attention Is All You Need". */
export function attention(network: NetworkBuilder, name: string, input: Features, heads: number) {
  const [count = 1, width = 1] = input.shape;
  const project = (part: string, order: number[]) => {
    const projected = network.linear(`${name}.${part}`, input, width);
    return network.transpose(network.reshape(projected, [count, heads, width / heads]), order);
  };
  const queries = project('query', [1, 0, 2]);
  const keys = project('key', [1, 2, 0]);
  const values = project('value', [1, 0, 2]);

  const factor = network.store(`${name}.factor`, scalar(Math.sqrt(heads / width)));
  const scaled = network.add('Mul', `${name}.scaled`, [queries.name, factor], queries.shape);
  const pairs = [heads, count, count];
  const scores = network.add('MatMul', `${name}.scores`, [scaled.name, keys.name], pairs);
  const shares = network.add('Softmax', `${name}.shares`, [scores.name], pairs);
  const mixed = network.add('MatMul', `${name}.mixed`, [shares.name, values.name], values.shape);
  const joined = network.reshape(network.transpose(mixed, [1, 0, 2]), input.shape);
  return network.linear(`${name}.output`, joined, width);
}

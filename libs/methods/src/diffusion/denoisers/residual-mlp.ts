import { filled, type Model, type Shape } from '@shiftwork/engine';
import { type Features, layerNorm, NetworkBuilder, silu } from '@shiftwork/learning';
import { at, productOf, range } from '@shiftwork/protocol';
import type { Random } from '@shiftwork/random';
import { type Conditioning, embedConditions } from './conditioning';

export interface ResidualMlpPlan extends Conditioning {
  shape: Shape;
  width: number;
  blocks: number;
}

/** A denoiser of vectors: dense residual blocks that are told the time and the class. */
export function buildResidualMlp(plan: ResidualMlpPlan, random: Random): Model {
  const network = new NetworkBuilder(plan.shape, random);
  const conditions = embedConditions(network, plan);
  let features = network.linear('stem', network.flatten(network.input), plan.width);
  for (const index of range(plan.blocks)) {
    features = block(network, `block${index + 1}`, features, conditions);
  }
  const flat = normalizedDense(network, 'head', features, productOf(plan.shape));
  return network.finish(network.reshape(flat, plan.shape), 'prediction');
}

/** It starts as the identity. */
function block(network: NetworkBuilder, name: string, input: Features, conditions: Features) {
  const width = at(input.shape, 0);
  const first = normalizedDense(network, `${name}.first`, input, width);
  const told = network.sum(first, network.linear(`${name}.shift`, conditions, width));
  const second = normalizedDense(network, `${name}.second`, told, width);
  network.store(`${name}.second.weight`, filled([width, width], 0));
  network.store(`${name}.second.bias`, filled([width], 0));
  return network.sum(second, input);
}

function normalizedDense(network: NetworkBuilder, name: string, input: Features, width: number) {
  return network.linear(name, silu(network, layerNorm(network, `${name}.norm`, input)), width);
}

import { filled, type Model, scalar, type Shape } from '@shiftwork/engine';
import { type Features, NetworkBuilder, upsample } from '@shiftwork/learning';
import { at, InputError, productOf } from '@shiftwork/protocol';
import type { Random } from '@shiftwork/random';
import { type Conditioning, embedConditions, EMBEDDING_WIDTH } from './conditioning';

const SAME_SIZE = { kernel: 3, padding: 1, bias: true };

export interface UNetPlan extends Conditioning {
  shape: Shape;
  /** Channels at full size. Each level below has twice as many. */
  width: number;
  levels: number;
}

/**
 * A U-Net of residual blocks that are told the time and the class. It has no norm layers: each
 * block starts as the identity instead, which keeps training stable at this depth.
 */
export function buildUNet(plan: UNetPlan, random: Random): Model {
  requireHalvable(plan);
  const network = new NetworkBuilder(plan.shape, random);
  const embedding = embedConditions(network, plan);

  const descend = (input: Features, level: number): Features => {
    const channels = at(input.shape, 0);
    const skip = block(network, `down${level}`, input, embedding);
    if (level === plan.levels) {
      return block(network, 'middle', mixGlobally(network, skip, embedding), embedding);
    }
    const halved = network.conv(`halve${level}`, skip, 2 * channels, { ...SAME_SIZE, stride: 2 });
    const deeper = descend(halved, level + 1);
    const narrowed = network.conv(`narrow${level}`, deeper, channels, { kernel: 1 });
    return block(network, `up${level}`, network.sum(upsample(network, narrowed), skip), embedding);
  };

  const stem = network.conv('stem', network.input, plan.width, SAME_SIZE);
  const features = amplify(network, 'gain', descend(stem, 1), embedding);
  return network.finish(silentConv(network, 'head', features, at(plan.shape, 0)), 'prediction');
}

function requireHalvable({ shape, levels }: UNetPlan): void {
  const factor = 2 ** (levels - 1);
  const sides = shape.slice(1);
  if (sides.some((side) => side % factor !== 0)) {
    const fault = `${levels} levels need sides that divide by ${factor}, not ${sides.join('x')}`;
    throw new InputError(`params.architecture: ${fault}. Lower "levels".`);
  }
}

function block(network: NetworkBuilder, name: string, input: Features, embedding: Features) {
  const channels = at(input.shape, 0);
  const first = network.conv(`${name}.conv1`, input, channels, { kernel: 3, padding: 1 });
  const told = network.sum(first, perChannel(network, `${name}.shift`, embedding, channels));
  return network.sum(silentConv(network, `${name}.conv2`, network.relu(told), channels), input);
}

function perChannel(network: NetworkBuilder, name: string, embedding: Features, channels: number) {
  return network.reshape(network.linear(name, embedding, channels), [channels, 1, 1]);
}

/** How much a feature counts depends on the noise's strength, which no shift can express. */
function amplify(network: NetworkBuilder, name: string, input: Features, embedding: Features) {
  const offsets = perChannel(network, name, embedding, at(input.shape, 0));
  const one = network.store(`${name}.one`, scalar(1));
  const gains = network.add('Add', `${name}.gains`, [offsets.name, one], offsets.shape);
  return network.add('Mul', `${name}.amplified`, [input.name, gains.name], input.shape);
}

/** Lets every position hear of the whole image, through a dense layer. */
function mixGlobally(network: NetworkBuilder, input: Features, embedding: Features) {
  const summary = network.linear('global.read', network.flatten(input), EMBEDDING_WIDTH);
  const hidden = network.relu(network.sum(summary, embedding));
  const spread = network.linear('global.write', hidden, productOf(input.shape));
  return network.sum(network.reshape(spread, input.shape), input);
}

/** A convolution that starts by giving zeros. */
export function silentConv(network: NetworkBuilder, name: string, input: Features, width: number) {
  const output = network.conv(name, input, width, SAME_SIZE);
  network.store(`${name}.weight`, filled([width, at(input.shape, 0), 3, 3], 0));
  network.store(`${name}.bias`, filled([width], 0));
  return output;
}

import { at, range } from '@shiftwork/util';
import { z } from 'zod';
import { defineArchitecture, requireImages } from './architecture';
import type { Features, NetworkBuilder } from './network-builder';

// The layers have torchvision's names.

const paper = {
  title: 'Deep Residual Learning for Image Recognition',
  url: 'https://arxiv.org/abs/1512.03385',
};

export const resnet20 = defineArchitecture({
  name: 'resnet20',
  description: 'The residual network for 32-pixel images, with 0.27 million weights.',
  paper,
  options: {},
  create(_, network) {
    requireImages(network, 'resnet20', 4);
    return stages(network, smallStem(network, 16), [16, 32, 64], 3);
  },
});

export const resnet18 = defineArchitecture({
  name: 'resnet18',
  description: 'The residual network with 11 million weights.',
  paper,
  options: {
    stem: z
      .enum(['standard', 'small'])
      .default('standard')
      .describe('"standard" shrinks images fourfold at once. "small" keeps their size.'),
  },
  create({ stem }, network) {
    requireImages(network, 'resnet18', 4);
    const input = stem === 'small' ? smallStem(network, 64) : standardStem(network);
    return stages(network, input, [64, 128, 256, 512], 2);
  },
});

function smallStem(network: NetworkBuilder, channels: number): Features {
  const convolved = network.conv('conv1', network.input, channels, { kernel: 3, padding: 1 });
  return network.relu(network.batchNorm('bn1', convolved));
}

function standardStem(network: NetworkBuilder): Features {
  const convolved = network.conv('conv1', network.input, 64, { kernel: 7, stride: 2, padding: 3 });
  const activated = network.relu(network.batchNorm('bn1', convolved));
  return network.maxPool(activated, { kernel: 3, stride: 2, padding: 1 });
}

/** A basic block has two convolutions, and a bottleneck three. */
export interface BlockShape {
  name: string;
  /** The channels that each convolution gives. */
  widths: number[];
  stride: number;
}

/** The pooled features of a network with ImageNet's stem and any blocks. */
export function standardResnet(network: NetworkBuilder, blocks: BlockShape[]): Features {
  return throughBlocks(network, standardStem(network), blocks);
}

/** Each stage after the first starts by halving the image. */
function stages(network: NetworkBuilder, input: Features, widths: number[], depth: number) {
  const blocks = widths.flatMap((channels, stage) =>
    range(depth).map((index) => ({
      name: `layer${stage + 1}.${index}`,
      widths: [channels, channels],
      stride: stage > 0 && index === 0 ? 2 : 1,
    })),
  );
  return throughBlocks(network, input, blocks);
}

function throughBlocks(network: NetworkBuilder, input: Features, blocks: BlockShape[]): Features {
  const last = blocks.reduce((features, block) => residualBlock(network, features, block), input);
  return network.globalMean(last);
}

function residualBlock(network: NetworkBuilder, input: Features, block: BlockShape): Features {
  const { name, widths, stride } = block;
  const wide = { kernel: 3, padding: 1 };
  const windows =
    widths.length === 2
      ? [{ ...wide, stride }, wide]
      : [{ kernel: 1 }, { ...wide, stride }, { kernel: 1 }];
  let branch = input;
  for (const [index, window] of windows.entries()) {
    const activated = index === 0 ? branch : network.relu(branch);
    branch = network.conv(`${name}.conv${index + 1}`, activated, at(widths, index), window);
    branch = network.batchNorm(`${name}.bn${index + 1}`, branch);
  }
  const channels = at(widths, -1);
  let shortcut = input;
  if (stride > 1 || channels !== at(input.shape, 0)) {
    shortcut = network.conv(`${name}.downsample.0`, input, channels, { kernel: 1, stride });
    shortcut = network.batchNorm(`${name}.downsample.1`, shortcut);
  }
  return network.relu(network.sum(branch, shortcut));
}

import type { Value } from '../expression';
import { BlockedLayout } from './blocked/layout';
import { BlockedRules } from './blocked/rules';
import { forCpu } from './cpu';
import { forGelu } from './gelu';
import { forLayerNorm } from './layer-norm';
import { type Rewrite, rewrite } from './rewrite';
import { simplify } from './simplify';
import { forSlopes } from './slopes';
import { forSmallPlanes } from './small-planes';
import { forWebGpu } from './webgpu';

/** What lowering needs to know of the device. */
export interface Target {
  provider: 'cpu' | 'cuda' | 'webgpu';
  /** The channels in a block, on processors for which the runtime has blocked kernels. */
  blockSize?: number;
}

/** The same results, from the operators that suit the device. */
export function tune(roots: readonly Value[], target: Target): readonly Value[] {
  return passesFor(target).reduce(rewrite, roots);
}

function passesFor({ provider, blockSize }: Target): Rewrite[] {
  switch (provider) {
    case 'cuda':
      return [simplify];
    case 'webgpu':
      return [simplify, forWebGpu];
    case 'cpu':
      return passesForCpu(blockSize);
  }
}

function passesForCpu(blockSize: number | undefined): Rewrite[] {
  const blocked = blockSize ? [inBlocksOf(blockSize)] : [];
  return [forSlopes(), simplify, forLayerNorm, forSmallPlanes, ...blocked, forGelu, forCpu];
}

function inBlocksOf(size: number): Rewrite {
  const rules = new BlockedRules(new BlockedLayout(size));
  return (value, isSoleReader) => rules.apply(value, isSoleReader);
}

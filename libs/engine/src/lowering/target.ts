import type { Value } from '../expression';
import { rewrite } from './rewrite';
import { forWebGpu } from './webgpu';

/** What lowering needs to know of the device. */
export interface Target {
  provider: 'cpu' | 'cuda' | 'webgpu';
}

/** The same results, from the operators that suit the device. */
export function tune(roots: readonly Value[], { provider }: Target): readonly Value[] {
  return provider === 'webgpu' ? rewrite(roots, forWebGpu) : roots;
}

import { at, entry } from '@shiftwork/protocol';
import { placeholder } from '../expression';
import { BlockedLayout } from '../lowering/blocked/layout';
import { emitGraph, outputName } from '../lowering/emit';
import type { Target } from '../lowering/target';
import { type DeviceOptions, loadRuntime, openGraph } from './providers';

let blockSize: Promise<number> | undefined;

export async function findTarget({ gpu }: DeviceOptions): Promise<Target> {
  if (gpu || process.arch !== 'x64') {
    return { provider: gpu?.provider ?? 'cpu' };
  }
  blockSize ??= probeBlockSize();
  return { provider: 'cpu', blockSize: await blockSize };
}

/** The runtime rounds channels up to a block: 16 with AVX-512, and 8 without. */
async function probeBlockSize(): Promise<number> {
  const shape = [1, 4, 1, 1];
  const blocks = new BlockedLayout(4).reorder(placeholder('image', shape, 'float32'));
  const graph = emitGraph([blocks]);
  const outputs = graph.outputs.map((port) => ({ ...port, shape: [1, 'channels', 1, 1] }));
  const session = await openGraph({ ...graph, outputs }, { threads: 1 });
  const { Tensor } = await loadRuntime();
  const results = await session.run({ image: new Tensor(new Float32Array(4), shape) });
  await session.release();
  return at(entry(results, outputName(0)).dims, 1);
}

import { at, entry, InputError, messageOf } from '@shiftwork/protocol';
import type { OnnxGraph } from '../onnx/graph';
import type { Tensor, TensorData } from '../tensor';
import { loadRuntime, openGraph } from './providers';

/** Some of the runtime's scatters lose updates on several threads, or reorder them on a GPU. */
const REPEATABLE = { threads: 1 };

/**
 * A graph's first output, by the runtime's own kernels. This gives no gradients, but takes what
 * the engine cannot import, such as the data-dependent shapes of a graph neural network.
 */
export async function runUnchanged(graph: OnnxGraph, inputs: readonly Tensor[]): Promise<Tensor> {
  const runtime = await loadRuntime();
  const feeds = graph.inputs.map(({ name }, index) => {
    const { dtype, data, shape } = at(inputs, index);
    return [name, new runtime.Tensor(dtype, data, shape)] as const;
  });
  const { name, dtype } = at(graph.outputs, 0);
  const session = await openGraph(graph, REPEATABLE).catch(refuse);
  try {
    const outputs = await session.run(Object.fromEntries(feeds), [name]).catch(refuse);
    const { dims, data } = entry(outputs, name);
    return { dtype, shape: dims, data: data as TensorData };
  } finally {
    await session.release();
  }
}

function refuse(error: unknown): never {
  const cure = 'Export it with free axes, and without If or Loop';
  throw new InputError(`ONNX Runtime cannot run it. ${cure}.\n${messageOf(error).trim()}`);
}

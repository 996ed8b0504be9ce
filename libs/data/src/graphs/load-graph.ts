import { at, InputError } from '@shiftwork/protocol';
import type { DataContext } from '../load';
import type { Graph, GraphInput } from './graph';

/** Opens a graph input. `name` is its path in the spec, such as `inputs.graph`. */
export async function loadGraph(
  context: DataContext,
  input: GraphInput,
  name: string,
): Promise<Graph> {
  const { files } = context;
  if (input.from.length > 2) {
    throw new InputError(`${name}.from takes one file, or the two tables [nodes, edges].`);
  }
  const opened = await Promise.all(input.from.map((source) => files.open(source)));
  const { readGraph } = await import('./read-graph');
  const warn = (message: string) => context.warn(message);
  const { cacheFolder } = files;
  return readGraph({ name, file: at(opened, 0), options: input, cacheFolder, warn }, opened[1]);
}

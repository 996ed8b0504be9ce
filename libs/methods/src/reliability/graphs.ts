import { Model, type OnnxGraph, type Port } from '@shiftwork/engine';

/** The graph with another name for each tensor and node. */
export function renamed(graph: OnnxGraph, rename: (name: string) => string): OnnxGraph {
  const ofTensor = (name: string) => (name === '' ? name : rename(name));
  const ofPort = (port: Port) => ({ ...port, name: rename(port.name) });
  const stored = Object.entries(graph.initializers);
  return {
    ...graph,
    inputs: graph.inputs.map(ofPort),
    outputs: graph.outputs.map(ofPort),
    nodes: graph.nodes.map((node) => ({
      ...node,
      name: rename(node.name),
      inputs: node.inputs.map(ofTensor),
      outputs: node.outputs.map(ofTensor),
    })),
    initializers: Object.fromEntries(stored.map(([name, value]) => [rename(name), value])),
  };
}

export type Layers = Pick<OnnxGraph, 'nodes' | 'initializers'>;

/** A graph with further layers, which read its tensors by name, and with other outputs. */
export function extended(graph: OnnxGraph, added: readonly Layers[], outputs: Port[]): Model {
  const parts = [graph, ...added];
  const stored = parts.flatMap(({ initializers }) => Object.entries(initializers));
  const nodes = parts.flatMap((part) => part.nodes);
  return new Model({ ...graph, nodes, initializers: Object.fromEntries(stored), outputs });
}

/** An output that has `shape` for each row of the model's input. */
export function portOf(model: Model, name: string, shape: readonly number[]): Port {
  return { name, dtype: 'float32', shape: [model.fixedBatch ?? 'batch', ...shape] };
}

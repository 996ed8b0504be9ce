import * as ops from '@shiftwork/engine';
import type { Tensor, Value } from '@shiftwork/engine';
import { at, InputError } from '@shiftwork/util';

// Edits to a model's graph. Each gives a new model, which drops the nodes that no output needs.

/** The graph with another name for each tensor and node. */
export function renamed(graph: ops.OnnxGraph, rename: (name: string) => string): ops.OnnxGraph {
  const ofTensor = (name: string) => (name === '' ? name : rename(name));
  const ofPort = (port: ops.Port) => ({ ...port, name: rename(port.name) });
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

export type Layers = Pick<ops.OnnxGraph, 'nodes' | 'initializers'>;

/** A graph with further layers, which read its tensors by name, and with other outputs. */
export function extended(
  graph: ops.OnnxGraph,
  added: readonly Layers[],
  outputs: ops.Port[],
): ops.Model {
  const parts = [graph, ...added];
  const stored = parts.flatMap(({ initializers }) => Object.entries(initializers));
  const nodes = parts.flatMap((part) => part.nodes);
  return new ops.Model({ ...graph, nodes, initializers: Object.fromEntries(stored), outputs });
}

/** An output that has `shape` for each row of the model's input. */
export function portOf(model: ops.Model, name: string, shape: readonly number[]): ops.Port {
  return { name, dtype: 'float32', shape: [model.fixedBatch ?? 'batch', ...shape] };
}

/** A model that computes an expression of batches of any size. */
export function rowModel(name: string, shape: ops.Shape, define: (rows: Value) => Value | Value[]) {
  const port = { name, dtype: 'float32' as const, shape: ['batch', ...shape] };
  return ops.modelOf([port], (inputs) => define(at(inputs, 0)));
}

/** The same graph with only this output. */
export function endingAt({ graph }: ops.Model, output: ops.Port): ops.Model {
  return new ops.Model({ ...graph, outputs: [output] });
}

/** The same graph with only this output, and only the inputs that it needs. */
export function partGiving(model: ops.Model, output: ops.Port): ops.Model {
  const { graph } = endingAt(model, output);
  const read = new Set(graph.nodes.flatMap((node) => node.inputs));
  return new ops.Model({ ...graph, inputs: graph.inputs.filter((port) => read.has(port.name)) });
}

/** Puts a node after the first output, and makes its result the first. */
export function append(
  { graph }: ops.Model,
  last: ops.OnnxNode,
  stored: Record<string, Tensor> = {},
) {
  const port = at(graph.outputs, 0);
  const nodes = [{ ...last, inputs: [port.name, ...last.inputs] }];
  const outputs = graph.outputs.with(0, { ...port, name: last.name });
  return extended(graph, [{ nodes, initializers: stored }], outputs);
}

/** Puts a node between the first input and all that read it. */
function prepend(
  model: ops.Model,
  first: ops.OnnxNode,
  stored: Record<string, Tensor> = {},
): ops.Model {
  const { graph } = model;
  const port = at(graph.inputs, 0);
  const redirect = (node: ops.OnnxNode) => ({
    ...node,
    inputs: node.inputs.map((read) => (read === port.name ? first.name : read)),
  });
  const nodes = [{ ...first, inputs: [port.name, ...first.inputs] }, ...graph.nodes.map(redirect)];
  return new ops.Model({ ...graph, nodes, initializers: { ...graph.initializers, ...stored } });
}

/** Applies an operation to the input, with one number for each channel. */
export function withChannelStep(model: ops.Model, type: string, field: string, values: number[]) {
  const port = at(model.graph.inputs, 0);
  const channels = port.shape[1];
  if (typeof channels === 'number' && ![1, channels].includes(values.length)) {
    const fault = `It takes ${channels} channels, but "${field}" has ${values.length} values`;
    throw new InputError(`${fault}. Give one for each channel.`);
  }
  const name = `shiftwork.${field}`;
  const shape = port.shape.map((_, axis) => (axis === 1 ? values.length : 1));
  return prepend(model, ops.nodeOf(type, `${name}.result`, [name]), {
    [name]: ops.tensor(values, shape),
  });
}

const COLOUR_COUNTS: readonly (number | string | undefined)[] = [1, 3, 4];

export function takesChannelsLast({ graph }: ops.Model): boolean {
  const shape = graph.inputs[0]?.shape ?? [];
  const isColour = (axis: number) => COLOUR_COUNTS.includes(shape[axis]);
  return shape.length === 4 && isColour(3) && !isColour(1);
}

/** A model of [rows, height, width, channels] as one of [rows, channels, height, width]. */
export function withChannelsFirst(model: ops.Model): ops.Model {
  if (!takesChannelsLast(model)) {
    return model;
  }
  const reorder = ops.nodeOf('Transpose', 'shiftwork.channelsLast', [], { perm: [0, 2, 3, 1] });
  const { graph } = prepend(model, reorder);
  const port = at(graph.inputs, 0);
  const shape = [0, 3, 1, 2].map((axis) => at(port.shape, axis));
  return new ops.Model({ ...graph, inputs: graph.inputs.with(0, { ...port, shape }) });
}

import type { Attribute, OnnxGraph, OnnxNode } from './graph';

// Questions about how tensors flow through a graph, and small changes to it.

/** These read a tensor's shape, but none of its numbers. */
const SHAPE_READERS = ['Shape', 'Size'];

/** The inputs whose numbers reach a node's outputs. */
export function numericInputs({ type, inputs }: OnnxNode): string[] {
  if (SHAPE_READERS.includes(type)) {
    return [];
  }
  return type === 'CastLike' ? inputs.slice(0, 1) : inputs.filter((name) => name !== '');
}

/** The given tensors, and all that are computed from their numbers. */
export function downstreamOf(graph: OnnxGraph, sources: Iterable<string>): Set<string> {
  const reached = new Set(sources);
  for (const node of graph.nodes) {
    if (numericInputs(node).some((name) => reached.has(name))) {
      node.outputs.forEach((name) => reached.add(name));
    }
  }
  return reached;
}

export function dataDependent(graph: OnnxGraph): Set<string> {
  const inputs = graph.inputs.map(({ name }) => name);
  return downstreamOf(graph, inputs);
}

export function producersOf({ nodes }: OnnxGraph): Map<string, OnnxNode> {
  return new Map(nodes.flatMap((node) => node.outputs.map((name) => [name, node] as const)));
}

export function readersOf({ nodes }: OnnxGraph, name: string): OnnxNode[] {
  return nodes.filter((node) => numericInputs(node).includes(name));
}

/** Without the nodes and initialisers that no output needs. */
export function pruned(graph: OnnxGraph): OnnxGraph {
  const needed = new Set(graph.outputs.map(({ name }) => name));
  const nodes: OnnxNode[] = [];
  for (const node of graph.nodes.toReversed()) {
    if (node.outputs.some((name) => name !== '' && needed.has(name))) {
      node.inputs.forEach((name) => needed.add(name));
      nodes.push(node);
    }
  }
  const initializers = Object.entries(graph.initializers).filter(([name]) => needed.has(name));
  return { ...graph, nodes: nodes.reverse(), initializers: Object.fromEntries(initializers) };
}

/** A standard operator with one output, which has the node's name. */
export function nodeOf(
  type: string,
  name: string,
  inputs: string[],
  attributes: Record<string, Attribute> = {},
): OnnxNode {
  return { name, type, domain: '', inputs, outputs: [name], attributes };
}

import { Model } from '@shiftwork/engine';
import { at } from '@shiftwork/protocol';

/**
 * The part of a model that gives embeddings: the output of the given name, or else the first with
 * two axes, and only the inputs that it needs. So one export of a whole CLIP serves as either half.
 */
export function towerOf({ graph }: Model, name: string): Model {
  const output =
    graph.outputs.find((port) => port.name === name) ??
    graph.outputs.find((port) => port.shape.length === 2) ??
    at(graph.outputs, 0);
  const tower = new Model({ ...graph, outputs: [output] }).graph;
  const read = new Set(tower.nodes.flatMap((node) => node.inputs));
  return new Model({ ...tower, inputs: tower.inputs.filter((port) => read.has(port.name)) });
}

import { findLastLinear, Model, nodeOf, placeholder, type Shape } from '@shiftwork/engine';
import { at } from '@shiftwork/protocol';
import type { Random } from '@shiftwork/random';
import { NetworkBuilder } from '../architectures/network-builder';

export const NEW_HEAD = 'new_head';

/** Replaces the last linear layer by an untrained one. An encoder that lacks one gains one. */
export function withNewHead(model: Model, shape: Shape, classCount: number, random: Random): Model {
  const output = at(model.graph.outputs, 0);
  const features = findLastLinear(model)?.features ?? output.name;
  const { taps } = model.tap([placeholder('input', [1, ...shape], 'float32')], [features]);
  const network = new NetworkBuilder([at(taps, 0).size], random);
  const flat = { ...network.input, name: `${NEW_HEAD}.features` };
  const head = network.finish(network.linear(NEW_HEAD, flat, classCount), `${NEW_HEAD}.logits`);

  // Ending the graph at the features drops the old head, which may itself be an earlier new one.
  const body = new Model({ ...model.graph, outputs: [{ ...output, name: features }] }).graph;
  const flatten = features === flat.name ? [] : [nodeOf('Flatten', flat.name, [features])];
  const batch = model.fixedBatch ?? 'batch';
  return new Model({
    ...body,
    nodes: [...body.nodes, ...flatten, ...head.graph.nodes],
    initializers: { ...body.initializers, ...head.graph.initializers },
    outputs: head.graph.outputs.map((port) => ({ ...port, shape: [batch, classCount] })),
  });
}

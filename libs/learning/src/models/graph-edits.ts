import { Model, nodeOf, type OnnxNode, producersOf, type Tensor, tensor } from '@shiftwork/engine';
import { at, InputError } from '@shiftwork/protocol';

// Changes at the two ends of a user's model, which bring it to the form that all methods take.

const COLOUR_COUNTS: readonly (number | string | undefined)[] = [1, 3, 4];

/** Puts a node between the first input and all that read it. */
function prepend(model: Model, first: OnnxNode, stored: Record<string, Tensor> = {}): Model {
  const { graph } = model;
  const port = at(graph.inputs, 0);
  const redirect = (node: OnnxNode) => ({
    ...node,
    inputs: node.inputs.map((read) => (read === port.name ? first.name : read)),
  });
  const nodes = [{ ...first, inputs: [port.name, ...first.inputs] }, ...graph.nodes.map(redirect)];
  return new Model({ ...graph, nodes, initializers: { ...graph.initializers, ...stored } });
}

/** Applies an operation to the input, with one number for each channel. */
export function withChannelStep(model: Model, type: string, field: string, values: number[]) {
  const port = at(model.graph.inputs, 0);
  const channels = port.shape[1];
  if (typeof channels === 'number' && ![1, channels].includes(values.length)) {
    const fault = `It takes ${channels} channels, but "${field}" has ${values.length} values`;
    throw new InputError(`${fault}. Give one for each channel.`);
  }
  const name = `shiftwork.${field}`;
  const shape = port.shape.map((_, axis) => (axis === 1 ? values.length : 1));
  return prepend(model, nodeOf(type, `${name}.result`, [name]), { [name]: tensor(values, shape) });
}

export function takesChannelsLast({ graph }: Model): boolean {
  const shape = graph.inputs[0]?.shape ?? [];
  const isColour = (axis: number) => COLOUR_COUNTS.includes(shape[axis]);
  return shape.length === 4 && isColour(3) && !isColour(1);
}

/** A model of [rows, height, width, channels] as one of [rows, channels, height, width]. */
export function withChannelsFirst(model: Model): Model {
  if (!takesChannelsLast(model)) {
    return model;
  }
  const reorder = nodeOf('Transpose', 'shiftwork.channelsLast', [], { perm: [0, 2, 3, 1] });
  const { graph } = prepend(model, reorder);
  const port = at(graph.inputs, 0);
  const shape = [0, 3, 1, 2].map((axis) => at(port.shape, axis));
  return new Model({ ...graph, inputs: graph.inputs.with(0, { ...port, shape }) });
}

/** The Softmax or LogSoftmax that gives the first output, if one does. */
export function finalSoftmax({ graph }: Model): OnnxNode | undefined {
  const producers = producersOf(graph);
  let node = producers.get(at(graph.outputs, 0).name);
  while (node?.type === 'Identity') {
    node = producers.get(at(node.inputs, 0));
  }
  return node?.type === 'Softmax' || node?.type === 'LogSoftmax' ? node : undefined;
}

/** A model that gives logits where the given one gives probabilities. */
export function withoutFinalSoftmax(model: Model): Model {
  const softmax = finalSoftmax(model);
  if (!softmax) {
    return model;
  }
  const bypass = { ...softmax, type: 'Identity', attributes: {} };
  const nodes = model.graph.nodes.map((node) => (node === softmax ? bypass : node));
  return new Model({ ...model.graph, nodes });
}

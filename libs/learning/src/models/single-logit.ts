import {
  findLastLinear,
  floatsOf,
  Model,
  nodeOf,
  type OnnxNode,
  producersOf,
  type Tensor,
  tensor,
} from '@shiftwork/engine';
import { at } from '@shiftwork/protocol';
import { finalSoftmax } from './graph-edits';

const RESHAPING = ['Identity', 'Squeeze', 'Flatten', 'Reshape'];

/** Whether the first output is one number for each row, as a binary classifier's may be. */
export function hasSingleLogit({ graph }: Model): boolean {
  const { shape } = at(graph.outputs, 0);
  return shape.length === 1 || (shape.length === 2 && shape[1] === 1);
}

/** The name of the logits: the first output, or what is squashed into probabilities to give it. */
export function logitsName(model: Model): string {
  const squashing = hasSingleLogit(model) ? finalSigmoid(model) : finalSoftmax(model);
  return squashing ? at(squashing.inputs, 0) : at(model.graph.outputs, 0).name;
}

function finalSigmoid({ graph }: Model): OnnxNode | undefined {
  const producers = producersOf(graph);
  let node = producers.get(at(graph.outputs, 0).name);
  while (node && RESHAPING.includes(node.type)) {
    node = producers.get(at(node.inputs, 0));
  }
  return node?.type === 'Sigmoid' ? node : undefined;
}

/** A model of one logit z as one of the two logits (0, z), which give the same probabilities. */
export function withTwoLogits(model: Model): Model {
  if (!hasSingleLogit(model)) {
    return model;
  }
  const { graph } = model;
  const port = at(graph.outputs, 0);
  const logit = logitsName(model);
  const last = findLastLinear(new Model({ ...graph, outputs: [{ ...port, name: logit }] }));
  // A last linear layer stays one, for the methods that read its input.
  const { features, weight, bias } = last ?? {
    features: logit,
    weight: tensor([1], [1, 1]),
    bias: tensor([0]),
  };
  const stored = {
    'shiftwork.rows': tensor([-1, at(weight.shape, 1)], [2], 'int64'),
    'shiftwork.weight': afterZeros(weight),
    'shiftwork.bias': afterZeros(bias),
  };
  const nodes: OnnxNode[] = [
    nodeOf('Reshape', 'shiftwork.features', [features, 'shiftwork.rows']),
    nodeOf(
      'Gemm',
      'shiftwork.logits',
      ['shiftwork.features', 'shiftwork.weight', 'shiftwork.bias'],
      { transB: 1 },
    ),
  ];
  return new Model({
    ...graph,
    nodes: [...graph.nodes, ...nodes],
    initializers: { ...graph.initializers, ...stored },
    outputs: [{ ...port, name: 'shiftwork.logits', shape: [at(port.shape, 0), 2] }],
  });
}

function afterZeros(row: Tensor): Tensor {
  const values = floatsOf(row);
  return tensor([...values.map(() => 0), ...values], row.shape.with(0, 2));
}

import { findLastLinear, Model, nodeOf, scalar, tensor } from '@shiftwork/engine';
import type { Classifier } from '@shiftwork/learning';
import { at, InputError, lookUp } from '@shiftwork/protocol';
import { extended, type Layers, portOf, renamed } from '../graphs';

export const HEAD = 'geometric';
export const FEATURES = `${HEAD}.features`;
export const NORM = `${HEAD}.norm`;
const SCALE = `${HEAD}.scale`;
const SCALED = `${HEAD}.logits`;

/** From this opset on, a reduction takes its axes as an input. */
const AXES_AS_INPUT = 18;

export function requireLastLinear({ model }: Classifier) {
  const layer = findLastLinear(model);
  if (!layer) {
    const cure =
      'Export it without what follows that layer, or give it one by "train" with "newHead"';
    throw new InputError(`Geometric ODIN needs a model that ends in a linear layer. ${cure}.`);
  }
  return layer;
}

/**
 * The classifier with its logits multiplied by a scale, which reads its features or its logits.
 * The raw logits and the features become its second and third outputs.
 */
export function withHead(classifier: Classifier, scale: Model, reads: 'features' | 'logits') {
  const { model, classCount } = classifier;
  const { features, weight } = requireLastLinear(classifier);
  const raw = at(model.graph.outputs, 0);
  const sources = { input: reads === 'features' ? FEATURES : raw.name, norm: NORM };
  const scaling = renamed(scale.graph, (name) => lookUp(sources, name) ?? `${HEAD}.${name}`);
  const product = { nodes: [nodeOf('Mul', SCALED, [raw.name, SCALE])], initializers: {} };
  const layers = [normLayers(features, model.graph.opset), scaling, product];
  const outputs = [
    portOf(model, SCALED, [classCount]),
    raw,
    portOf(model, FEATURES, weight.shape.slice(1)),
  ];
  return classifier.withModel(extended(model.graph, layers, outputs));
}

/** The classifier of the raw logits. One without the head comes back as it is. */
export function withoutHead(classifier: Classifier): Classifier {
  const { model, classCount } = classifier;
  const product = model.graph.nodes.find(({ name }) => name === SCALED);
  if (!product) {
    return classifier;
  }
  const outputs = [portOf(model, at(product.inputs, 0), [classCount])];
  return classifier.withModel(new Model({ ...model.graph, outputs }));
}

/** Without a bias, a logit is exactly the product of two norms and a cosine. */
export function withoutLastBias(classifier: Classifier): Classifier {
  const { graph } = classifier.model;
  const [, bias] = requireLastLinear(classifier).parameters;
  const nodes = graph.nodes.map((node) => ({
    ...node,
    inputs: node.inputs.filter((name) => name !== bias),
  }));
  return classifier.withModel(new Model({ ...graph, nodes }));
}

/** The guard keeps the root's derivative finite where all features are zero. */
function normLayers(features: string, opset: number): Layers {
  const [axes, squares, guard, guarded] = [
    `${NORM}.axes`,
    `${NORM}.squares`,
    `${NORM}.guard`,
    `${NORM}.guarded`,
  ];
  const nodes = [
    nodeOf('Flatten', FEATURES, [features]),
    opset < AXES_AS_INPUT
      ? nodeOf('ReduceSumSquare', squares, [FEATURES], { axes: [1] })
      : nodeOf('ReduceSumSquare', squares, [FEATURES, axes]),
    nodeOf('Add', guarded, [squares, guard]),
    nodeOf('Sqrt', NORM, [guarded]),
  ];
  return { nodes, initializers: { [axes]: tensor([1], [1], 'int64'), [guard]: scalar(1e-12) } };
}

import * as ops from '@shiftwork/engine';
import type { OnnxNode, Tensor } from '@shiftwork/engine';
import { at, entry, isRecord, mapValues, omit } from '@shiftwork/util';
import type { Classifier } from '../models/classifier';
import type { Warn } from '../models/fit-data';
import { type Layer, LayerFinder } from './layers';

/** Where a tensor of the ONNX file lies in the module's state_dict, and in what form. */
interface Place {
  key: string;
  isTransposed: boolean;
}

/**
 * A classifier as python/src/shiftwork/_host/network.py builds it: layers of torch.nn, named after
 * their tensors, and the operations between them.
 */
export function describeModule({ model, shape }: Classifier, warn: Warn) {
  const finder = new LayerFinder(model, shape);
  const paths = new Paths();
  const places: Record<string, Place> = {};
  const layers: object[] = [];

  const asLayer = (node: OnnxNode, layer: Layer): OnnxNode[] => {
    const { type, options, tensors, input, output, padding } = layer;
    const { weight } = tensors;
    const path = paths.claim(/^(.+)\.(weight|scale)$/.exec(weight)?.[1] ?? node.module ?? weight);
    layers.push({ path, type, options });
    for (const [part, name] of Object.entries(tensors)) {
      const isTransposed = part === 'weight' && layer.isTransposed === true;
      places[name] = { key: `${path}.${part}`, isTransposed };
    }
    const padded = padding ? [ops.nodeOf('PadPlane', `${output}.padded`, [input], padding)] : [];
    return [...padded, ops.nodeOf('Layer', output, [padded[0]?.name ?? input], { path })];
  };

  const absorbed = new Set<OnnxNode>();
  const replaced = model.graph.nodes.flatMap((node) => {
    if (absorbed.has(node)) {
      return [];
    }
    const layer = finder.layerAt(node);
    layer?.later?.forEach((other) => absorbed.add(other));
    return layer ? asLayer(node, layer) : [node];
  });
  const stray = model.parameters.find(({ name, role }) => role === 'scale' && !places[name]);
  if (stray) {
    const fault = `Python gets "${stray.name}" as a parameter of no norm layer of torch.nn`;
    const cure = 'Choose such parameters by name, or export layer norms with opset 17 or later.';
    warn(`${fault}, so a method that looks for those misses it. ${cure}`);
  }
  for (const { name } of model.parameters) {
    places[name] ??= { key: paths.claim(name), isTransposed: false };
  }

  const { nodes, initializers, inputs, outputs } = ops.pruned({
    ...model.graph,
    nodes: replaced,
    outputs: model.graph.outputs.slice(0, 1),
  });
  const written = nodes.filter(({ type }) => type === 'Constant');
  return {
    input: at(inputs, 0).name,
    output: at(outputs, 0).name,
    nodes: nodes.filter(({ type }) => type !== 'Constant').map(describeNode),
    layers,
    places,
    weights: mapValues(places, (_, name) => entry(model.graph.initializers, name)),
    constants: {
      ...omit(initializers, Object.keys(places)),
      ...Object.fromEntries(written.map((node) => [at(node.outputs, 0), constantOf(node)])),
    },
  };
}

/** Dotted names, of which no two are alike, and none is taken after a longer one has begun with it. */
class Paths {
  private readonly taken = new Set<string>();

  claim(wanted: string): string {
    const path = ops.claim(wanted, this.taken);
    const parts = path.split('.');
    parts.forEach((_, depth) => this.taken.add(parts.slice(0, depth).join('.')));
    return path;
  }
}

function describeNode({ type, inputs, outputs, attributes }: OnnxNode) {
  return { type, inputs, outputs, attributes: mapValues(attributes, plainOf) };
}

function plainOf(attribute: unknown): unknown {
  return isRecord(attribute) ? (attribute.float ?? attribute.floats ?? attribute) : attribute;
}

function constantOf({ attributes }: OnnxNode): Tensor {
  const [name, written] = at(Object.entries(attributes), 0);
  const value = plainOf(written) as Tensor | number[] | number;
  if (ops.isTensor(value)) {
    return value;
  }
  const dtype = name.startsWith('value_int') ? 'int64' : 'float32';
  return Array.isArray(value) ? ops.tensor(value, undefined, dtype) : ops.scalar(value, dtype);
}

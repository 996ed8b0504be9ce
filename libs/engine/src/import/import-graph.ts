import { InputError, lookUp } from '@shiftwork/protocol';
import { ShapeError, type Value } from '../expression';
import type { OnnxGraph, OnnxNode } from '../onnx/graph';
import { constantImporters } from './constants';
import { elementwiseImporters } from './elementwise';
import { layerImporters } from './layers';
import { layoutImporters } from './layout';
import { type BatchNormMode, ImportedNode, type Importer } from './node';
import { reductionImporters } from './reductions';
import { windowImporters } from './windows';

const importers: Record<string, Importer> = {
  ...constantImporters,
  ...elementwiseImporters,
  ...layoutImporters,
  ...reductionImporters,
  ...windowImporters,
  ...layerImporters,
};

export const SUPPORTED_OPERATORS = Object.keys(importers).sort();

export function importerOf(node: OnnxNode): Importer {
  const importer = node.domain === '' ? lookUp(importers, node.type) : undefined;
  if (!importer) {
    const operator = node.domain === '' ? node.type : `${node.domain}.${node.type}`;
    throw new InputError(
      `Its node "${node.name}" uses the operator ${operator}, which the engine does not support. ` +
        'Replace that layer and export the model again.',
    );
  }
  return importer;
}

/** Replays a graph as expressions, from a value for each of its inputs and initialisers. */
export function importGraph(
  graph: OnnxGraph,
  given: Record<string, Value>,
  batchNorm: BatchNormMode,
): Value[] {
  const values = new Map(Object.entries(given));
  for (const node of graph.nodes) {
    const inputs = node.inputs.map((name) => (name === '' ? undefined : valueOf(name, values)));
    const results = importNode(new ImportedNode(node, inputs, graph.opset, batchNorm));
    for (const [index, result] of results.entries()) {
      values.set(node.outputs[index] ?? '', result);
    }
  }
  return graph.outputs.map(({ name }) => valueOf(name, values));
}

function importNode(node: ImportedNode): Value[] {
  try {
    return [importerOf(node.source)(node)].flat();
  } catch (error) {
    if (error instanceof ShapeError || error instanceof RangeError) {
      const { name, type } = node.source;
      throw new InputError(`The model's node "${name}" (${type}) cannot run: ${error.message}.`);
    }
    throw error;
  }
}

function valueOf(name: string, values: Map<string, Value>): Value {
  const value = values.get(name);
  if (!value) {
    throw new InputError(`The model uses "${name}", which no node gives. Export it again.`);
  }
  return value;
}

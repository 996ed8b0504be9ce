import * as ops from '@shiftwork/engine';
import { sub, type Value } from '@shiftwork/engine';
import { at, InputError } from '@shiftwork/util';
import { identity } from '../functional/rows';
import { endingAt, partGiving } from '../models/surgery';

/**
 * The part of a model that gives embeddings: the output of the given name, or else the first with
 * two axes, and only the inputs that it needs. So one export of a whole CLIP serves as either half.
 */
export function towerOf(model: ops.Model, name: string): ops.Model {
  const { outputs } = model.graph;
  const output =
    outputs.find((port) => port.name === name) ??
    outputs.find((port) => port.shape.length === 2) ??
    at(outputs, 0);
  return partGiving(model, output);
}

/** A tower, cut before the last matrix that it multiplies by. */
interface Projection {
  /** From the tower's inputs to the features that are projected. */
  trunk: ops.Model;
  /** From those to the embedding. An export may normalise it too. */
  head: ops.Model;
  /** As [features, embedding], whichever way round the file stores it, and without any bias. */
  matrix(weights: ops.WeightValues): Value;
}

function vectors(name: string, width: number | string, rows: number | string = 'rows'): ops.Port {
  return { name, dtype: 'float32', shape: [rows, width] };
}

function startingAt({ graph }: ops.Model, input: ops.Port): ops.Model {
  const nodes = graph.nodes.filter(({ outputs }) => !outputs.includes(input.name));
  return new ops.Model({ ...graph, nodes, inputs: [input] });
}

/** `name` is the tower's, for the error where it has none. */
export function projectionOf(tower: ops.Model, name: string): Projection {
  const cure = 'Export it with its projection, as CLIPVisionModelWithProjection and its twin do';
  const fault = `${name} does not end by projecting one vector for each row. ${cure}.`;
  const { graph, parameters, fixedBatch } = tower;
  const last = parameters.findLast(({ role, shape }) => role === 'weight' && shape.length === 2);
  const projected = graph.nodes.find((node) => node.name === last?.layer)?.outputs[0];
  const unnormalized = projected && endingAt(tower, vectors(projected, 'width'));
  const linear = unnormalized && ops.findLastLinear(unnormalized);
  if (!linear) {
    throw new InputError(fault);
  }
  const width = at(linear.weight.shape, 1);
  const features = vectors(linear.features, width, fixedBatch);
  const head = startingAt(tower, features);
  const read = new Set(head.graph.nodes.flatMap(({ inputs }) => inputs));
  if (graph.inputs.some((port) => read.has(port.name) && port.name !== features.name)) {
    throw new InputError(fault);
  }
  const layer = startingAt(unnormalized, vectors(features.name, width));
  return {
    trunk: endingAt(tower, features),
    head,
    matrix(weights) {
      const project = (rows: Value) => at(layer.forward([rows], { weights }), 0);
      return sub(project(identity(width)), project(ops.full([1, width], 0)));
    },
  };
}

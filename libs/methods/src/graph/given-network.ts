import * as ops from '@shiftwork/engine';
import type { Tensor } from '@shiftwork/engine';
import {
  carriedFeatures,
  describeModel,
  FORMAT_KEY,
  listRows,
  parseModelFiles,
  readInput,
} from '@shiftwork/ml';
import type { InputFiles } from '@shiftwork/spec';
import { at, explaining, InputError, sumOf } from '@shiftwork/util';
import type { Graph } from './graph';

/** A user's trained network. The names are known where an earlier job wrote it. */
interface GivenNetwork {
  features?: string[];
  classes?: string[];
  logits(graph: Graph, classCount: number): Promise<Tensor>;
}

export function loadNetwork(files: InputFiles, source: string): Promise<GivenNetwork> {
  return readInput(files, source, 'inputs.model', async (file, name) => {
    const onnx = await parseModelFiles(file, ops.readOnnx);
    requireGraphInputs(onnx);
    const own = FORMAT_KEY in onnx.metadata ? new ops.Model(onnx) : undefined;
    return {
      features: own && carriedFeatures(own),
      classes: own && describeModel(own).classes,
      logits: (graph, classCount) => explaining(name, () => logitsOf(onnx, graph, classCount)),
    };
  });
}

/** A denoiser's inputs have these types too, but its time steps are no matrix. */
export function isGraphNetwork({ inputs }: ops.OnnxGraph): boolean {
  const areMatrices = inputs.every(({ shape }) => shape.length === 2 || shape.length === 0);
  return areMatrices && inputs.map(({ dtype }) => dtype).join() === 'float32,int64';
}

export function requireGraphInputs(graph: ops.OnnxGraph): void {
  if (!isGraphNetwork(graph)) {
    const found = graph.inputs.map(({ name, dtype }) => `${name} (${dtype})`).join(', ');
    const wanted = 'float32 features [nodes, features], and then int64 edges [2, edges]';
    throw new InputError(`Its inputs are ${found}. Export it with ${wanted}.`);
  }
}

function logitsOf(onnx: ops.OnnxGraph, graph: Graph, classCount: number): Tensor {
  const [wanted, found] = [at(onnx.inputs, 0).shape[1], graph.features.shape[1]];
  if (typeof wanted === 'number' && wanted !== found) {
    const fault = `It takes ${wanted} features, but the nodes have ${found}`;
    throw new InputError(`${fault}. Give a graph like the one that it was trained on.`);
  }
  const logits = ops.runUnchanged(onnx, [graph.features, graph.edgeIndex()]);
  const { shape } = logits;
  if (shape.length !== 2 || shape[0] !== graph.ids.length || at(shape, 1) < classCount) {
    const fault = `For ${graph.ids.length} nodes of ${classCount} classes it gives ${ops.formatShape(shape)}`;
    throw new InputError(`${fault}. Its first output must be logits, as [nodes, classes].`);
  }
  if (areNormalized(logits)) {
    const fault = 'It ends in a softmax, after which every node has about the same energy';
    throw new InputError(`${fault}. Export it without that layer.`);
  }
  return logits;
}

/** Whether every row holds probabilities, or their logarithms. */
function areNormalized(logits: Tensor): boolean {
  const rows = listRows(logits);
  const areShares = (row: number[]) => Math.abs(sumOf(row) - 1) < 1e-4;
  return rows.every(areShares) || rows.every((row) => areShares(row.map(Math.exp)));
}

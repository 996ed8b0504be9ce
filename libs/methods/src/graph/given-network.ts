import {
  floatsOf,
  formatShape,
  Model,
  type OnnxGraph,
  readOnnx,
  runUnchanged,
  type Tensor,
} from '@shiftwork/engine';
import { carriedFeatures, describeModel, FORMAT_KEY, parseModelFiles } from '@shiftwork/learning';
import { at, chunk, explaining, InputError, type InputFiles, sumOf } from '@shiftwork/protocol';
import type { Scene } from './problem/problem';

/** A user's trained network. The names are known where an earlier job wrote it. */
export interface GivenNetwork {
  features?: string[];
  classes?: string[];
  logits(scene: Scene, classCount: number): Promise<Tensor>;
}

export async function loadNetwork(files: InputFiles, source: string): Promise<GivenNetwork> {
  const file = await files.open(source);
  const name = `inputs.model (${file.filename})`;
  return explaining(name, async () => {
    const graph = await parseModelFiles(file, readOnnx);
    requireGraphInputs(graph);
    const own = FORMAT_KEY in graph.metadata ? new Model(graph) : undefined;
    return {
      features: own && carriedFeatures(own),
      classes: own && describeModel(own).classes,
      logits: (scene, classCount) => explaining(name, () => logitsOf(graph, scene, classCount)),
    };
  });
}

/** A denoiser's inputs have these types too, but its time steps are no matrix. */
export function isGraphNetwork({ inputs }: OnnxGraph): boolean {
  const areMatrices = inputs.every(({ shape }) => shape.length === 2 || shape.length === 0);
  return areMatrices && inputs.map(({ dtype }) => dtype).join() === 'float32,int64';
}

export function requireGraphInputs(graph: OnnxGraph): void {
  if (!isGraphNetwork(graph)) {
    const found = graph.inputs.map(({ name, dtype }) => `${name} (${dtype})`).join(', ');
    const wanted = 'float32 features [nodes, features], and then int64 edges [2, edges]';
    throw new InputError(`Its inputs are ${found}. Export it with ${wanted}.`);
  }
}

async function logitsOf(graph: OnnxGraph, scene: Scene, classCount: number): Promise<Tensor> {
  const [wanted, found] = [at(graph.inputs, 0).shape[1], scene.features.shape[1]];
  if (typeof wanted === 'number' && wanted !== found) {
    const fault = `It takes ${wanted} features, but the nodes have ${found}`;
    throw new InputError(`${fault}. Give a graph like the one that it was trained on.`);
  }
  const logits = await runUnchanged(graph, [scene.features, scene.topology.edgeIndex()]);
  const { shape } = logits;
  if (shape.length !== 2 || shape[0] !== scene.ids.length || at(shape, 1) < classCount) {
    const fault = `For ${scene.ids.length} nodes of ${classCount} classes it gives ${formatShape(shape)}`;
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
  const rows = chunk(Array.from(floatsOf(logits)), at(logits.shape, 1));
  const areShares = (row: number[]) => Math.abs(sumOf(row) - 1) < 1e-4;
  return rows.every(areShares) || rows.every((row) => areShares(row.map(Math.exp)));
}

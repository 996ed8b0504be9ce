import {
  type Dataset,
  type Graph,
  loadGraph,
  type NodesInput,
  rowsOf,
  withFeatures,
} from '@shiftwork/data';
import type { Environment } from '@shiftwork/kit';
import { at, InputError, joinPath, namedInputs } from '@shiftwork/protocol';
import { classIndices } from '../common/class-indices';
import { type GivenNetwork, loadNetwork } from './given-network';
import type { GraphDetectKind } from './kind';
import { readFeatures } from './problem/features';
import { partsOf } from './problem/parts';
import { type NodeSet, type Problem, Scene } from './problem/problem';
import { Topology } from './problem/topology';

type Job = Environment<GraphDetectKind>;

export interface Loaded {
  /** Before any shift. */
  problem: Problem;
  /** The familiar graph's rows, whose columns every other graph must have. */
  table: Dataset;
  given?: GivenNetwork;
}

export function normalizes({ inputs, params }: Job): boolean {
  return params.normalize ?? !inputs.model;
}

export async function load(job: Job): Promise<Loaded> {
  const { inputs } = job;
  const given = inputs.model && (await loadNetwork(job.files, inputs.model.from));
  const graph = await loadGraph(job, inputs.graph, 'inputs.graph');
  if (graph.classes.names.length < 2) {
    const cure = 'Label its nodes in "labels", or name that column with "columns: {label: NAME}"';
    throw new InputError(`inputs.graph has fewer than two classes. ${cure}.`);
  }
  const table = withFeatures(graph.nodes, given?.features);
  const problem = {
    ...labelling(graph, given?.classes),
    scene: await sceneOf(job, { ...graph, nodes: table }),
    parts: partsOf(job, graph),
    outliers: inputs.outliers && (await loadNodes(job, inputs.outliers, 'inputs.outliers', table)),
    ood: await loadNodeSets(job, 'ood', table),
    candidates: await loadNodeSets(job, 'candidates', table),
  };
  return { problem, table, given };
}

/** A model's own classes come first, so that a graph which lacks one shifts no label. */
function labelling({ classes, labels }: Graph, ofModel: string[] | undefined) {
  if (!ofModel || !classes.named) {
    return { classes, labels };
  }
  const known = { names: ofModel, named: true };
  const indices = classIndices(classes.names, known, "inputs.graph, against the model's classes");
  return { classes: known, labels: labels.map((label) => (label < 0 ? -1 : at(indices, label))) };
}

async function sceneOf(job: Job, { ids, nodes, edges }: Graph): Promise<Scene> {
  const { isolated, shift } = job.params;
  const features = await readFeatures(nodes, normalizes(job));
  const topology = new Topology(nodes.length, edges);
  return new Scene(ids, features, topology, isolated ?? (shift ? 'halve' : 'keep'));
}

async function loadNodeSets(job: Job, field: 'ood' | 'candidates', like: Dataset) {
  const given = job.inputs[field];
  const sets: [string, NodeSet][] = [];
  for (const [name, input] of Object.entries(given ? namedInputs(given) : {})) {
    sets.push([name, await loadNodes(job, input, joinPath('inputs', field, name), like)]);
  }
  return Object.fromEntries(sets);
}

async function loadNodes(job: Job, input: NodesInput, path: string, like: Dataset) {
  const { part, ...whole } = input;
  const graph = await loadGraph(job, whole, path);
  const table = withFeatures(graph.nodes, like.features);
  if (table.shape[0] !== like.shape[0]) {
    const fault = `${path} has ${table.shape[0]} features, but inputs.graph has ${like.shape[0]}`;
    throw new InputError(`${fault}. Give both the same ones.`);
  }
  const nodes = part ? (graph.parts[part] ?? []) : rowsOf(table);
  if (nodes.length === 0) {
    throw new InputError(`${path} marks no nodes as "${part}". Mark some, or remove "part".`);
  }
  return { scene: await sceneOf(job, { ...graph, nodes: table }), nodes };
}

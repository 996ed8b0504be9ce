import {
  type Dataset,
  type Graph as GraphFile,
  loadGraph,
  type NodesInput,
  rowAt,
  rowsOf,
  withFeatures,
} from '@shiftwork/datasets';
import { type Tensor, tensor } from '@shiftwork/engine';
import { classIndices } from '@shiftwork/ml';
import { namedInputs } from '@shiftwork/spec';
import { at, InputError, joinPath, mapInTurn, range } from '@shiftwork/util';
import { loadNetwork } from './given-network';
import { Graph, type NodeSet, type Parts, type Problem } from './graph';
import type { Env } from './kind';

/** Keeps a node without features at zero. */
export const LEAST_ROW_SUM = 1e-12;
/** A step holds several copies, and the engine's graphs end at 2 GiB. */
const MOST_VALUES = 2 ** 27;

export function normalizes({ inputs, params }: Env): boolean {
  return params.normalize ?? !inputs.model;
}

/** Gives the problem before any shift, and the table whose columns every graph must have. */
export async function load(job: Env) {
  const { inputs } = job;
  const given = inputs.model && (await loadNetwork(job.files, inputs.model.from));
  const file = await loadGraph(job, inputs.graph, 'inputs.graph');
  if (file.classes.names.length < 2) {
    const cure = 'Label its nodes in "labels", or name that column with "columns: {label: NAME}"';
    throw new InputError(`inputs.graph has fewer than two classes. ${cure}.`);
  }
  const table = withFeatures(file.nodes, given?.features);
  const loadSets = (field: 'ood' | 'candidates') =>
    mapInTurn(inputs[field] ? namedInputs(inputs[field]) : {}, (input, name) =>
      loadNodes(job, input, joinPath('inputs', field, name), table),
    );
  const problem: Problem = {
    ...labelling(file, given?.classes),
    graph: await graphOf(job, file, table),
    parts: partsOf(job, file),
    outliers: inputs.outliers && (await loadNodes(job, inputs.outliers, 'inputs.outliers', table)),
    ood: await loadSets('ood'),
    candidates: await loadSets('candidates'),
  };
  return { problem, table, given };
}

export type Loaded = Awaited<ReturnType<typeof load>>;

/** A model's own classes come first, so that a graph which lacks one shifts no label. */
function labelling({ classes, labels }: GraphFile, ofModel: string[] | undefined) {
  if (!ofModel || !classes.named) {
    return { classes, labels };
  }
  const known = { names: ofModel, named: true };
  const indices = classIndices(classes.names, known, "inputs.graph, against the model's classes");
  return { classes: known, labels: labels.map((label) => (label < 0 ? -1 : at(indices, label))) };
}

async function loadNodes(
  job: Env,
  input: NodesInput,
  path: string,
  like: Dataset,
): Promise<NodeSet> {
  const { part, ...whole } = input;
  const file = await loadGraph(job, whole, path);
  const table = withFeatures(file.nodes, like.features);
  if (table.shape[0] !== like.shape[0]) {
    const fault = `${path} has ${table.shape[0]} features, but inputs.graph has ${like.shape[0]}`;
    throw new InputError(`${fault}. Give both the same ones.`);
  }
  const nodes = part ? (file.parts[part] ?? []) : rowsOf(table);
  if (nodes.length === 0) {
    throw new InputError(`${path} marks no nodes as "${part}". Mark some, or remove "part".`);
  }
  return { graph: await graphOf(job, file, table), nodes };
}

async function graphOf(job: Env, { ids, edges }: GraphFile, table: Dataset): Promise<Graph> {
  const { shift, isolated = shift ? 'halve' : 'keep' } = job.params;
  return new Graph(ids, await readFeatures(table, normalizes(job)), edges, isolated);
}

/** Sums are of absolute values, so that features of both signs cannot cancel. */
async function readFeatures(nodes: Dataset, normalize: boolean): Promise<Tensor> {
  const width = at(nodes.shape, 0);
  if (nodes.length * width > MOST_VALUES) {
    const fault = `${nodes.name} has ${nodes.length} nodes of ${width} features`;
    const cure = 'Give a subgraph, or fewer features';
    throw new InputError(`${fault}, over ${MOST_VALUES} values. ${cure}.`);
  }
  const values = await nodes.read(rowsOf(nodes));
  for (const node of rowsOf(nodes)) {
    const row = rowAt(values, node, nodes.shape);
    const total = row.reduce((sum, value) => sum + Math.abs(value), 0);
    if (!Number.isFinite(total)) {
      throw new InputError(`${nodes.name}: row ${node} holds NaN or infinity. Fill it in.`);
    }
    if (normalize) {
      row.set(row.map((value) => value / Math.max(total, LEAST_ROW_SUM)));
    }
  }
  return tensor(values, [nodes.length, width]);
}

/** The parts that the file marks. Where it marks none, they are drawn. */
function partsOf(job: Env, { parts, labels, ids }: GraphFile): Parts {
  const { train = [], validation = [], test = [] } = parts;
  if (train.length + validation.length + test.length === 0) {
    return drawParts(job, labels);
  }
  const unlabelled = [...train, ...validation].find((node) => at(labels, node) < 0);
  if (unlabelled !== undefined) {
    const fault = `its node "${at(ids, unlabelled)}" is for training or validation`;
    throw new InputError(`inputs.graph: ${fault}, but has no label. Label it, or unmark it.`);
  }
  const learned = new Set(train);
  if ([...validation, ...test].some((node) => learned.has(node))) {
    job.warn('inputs.graph marks training nodes for validation or test too, which flatters it.');
  }
  return { train, validation, test };
}

function drawParts(job: Env, labels: Int32Array): Parts {
  const labelled = range(labels.length).filter((node) => at(labels, node) >= 0);
  const nodes = job.random('parts').shuffle(labelled);
  const fifth = Math.floor(nodes.length / 5);
  job.warn(`inputs.graph marks no parts, so its labelled nodes are split 60/20/20 by the seed.`);
  return {
    train: nodes.slice(2 * fifth),
    validation: nodes.slice(fifth, 2 * fifth),
    test: nodes.slice(0, fifth),
  };
}

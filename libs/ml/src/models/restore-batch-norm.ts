import type { Dataset } from '@shiftwork/datasets';
import * as ops from '@shiftwork/engine';
import type { Value } from '@shiftwork/engine';
import { at, productOf } from '@shiftwork/util';
import { readInputs } from '../batches/batches';
import { jit } from '../functional/jit';
import { mapBatches, type Pass } from '../inference/infer';
import type { Classifier } from './classifier';

const EPSILON = 1e-5;

/** A layer that these read still has a norm: a batch norm, or a group or layer norm by way of them. */
const LEADING_TO_NORM = ['BatchNormalization', 'InstanceNormalization', 'Reshape', 'Transpose'];

/** Of each channel, over all the rows so far. */
interface Moments {
  rows: number;
  mean: number[];
  variance: number[];
}

/** A batch norm to put back, with the statistics of each channel. */
export interface RestoredNorm {
  /** The output of the layer that it follows. */
  after: string;
  mean: number[];
  variance: number[];
}

/** The layers into which, by the file's own account, a batch norm was folded. */
export function findFoldedLayers({ graph }: ops.Model): ops.OnnxNode[] {
  return graph.nodes.filter(({ hasFoldedNorm }) => hasFoldedNorm);
}

/**
 * The layers into which an exporter may have folded a batch norm, which leaves them a bias:
 * convolutions, or the hidden dense layers of a model without any.
 */
export function findLikelyFoldedLayers({ model, shape }: Classifier): ops.OnnxNode[] {
  const { graph } = model;
  const activations = ops.listActivations(model, [[model.fixedBatch ?? 1, ...shape]]);
  const shapes = new Map(activations.map((activation) => [activation.name, activation.shape]));
  const head = ops.findLastLinear(model)?.parameters ?? [];
  const type = graph.nodes.some((node) => node.type === 'Conv') ? 'Conv' : 'Gemm';
  return graph.nodes.filter((node) => {
    const [input = '', weight = '', bias] = node.inputs;
    const output = at(node.outputs, 0);
    if (node.type !== type || !bias || !shapes.has(output) || head.includes(weight)) {
      return false;
    }
    // A convolution of pooled features is a squeeze-and-excitation gate, which has no norm.
    const isGate =
      type === 'Conv' && productOf((shapes.get(input) ?? [1, ...shape]).slice(2)) === 1;
    const readers = ops.readersOf(graph, output).map((reader) => reader.type);
    return !isGate && !readers.some((reader) => LEADING_TO_NORM.includes(reader));
  });
}

export async function measureLayers(
  { model }: Classifier,
  layers: ops.OnnxNode[],
  dataset: Dataset,
  pass: Pass,
): Promise<RestoredNorm[]> {
  const names = layers.map(({ outputs }) => at(outputs, 0));
  const measure = jit(pass.device, (inputs: Value) => {
    const all = model.tap([inputs], names).taps.map(ops.batchStatistics);
    return all.map(({ mean, variance }) => ({ mean, variance }));
  });
  const momentsOf = async (inputs: ops.AnyTensor, { length: rows }: number[]) =>
    (await pass.device.read(measure(inputs))).map(({ mean, variance }): Moments => ({
      rows,
      mean: ops.numbersOf(mean),
      variance: ops.numbersOf(variance),
    }));
  const batches = await mapBatches(pass, dataset, momentsOf, { inputs: readInputs });
  return names.map((after, layer) => {
    const { mean, variance } = batches.map((batch) => at(batch, layer)).reduce(pooled);
    return { after, mean, variance };
  });
}

function pooled(first: Moments, second: Moments): Moments {
  const rows = first.rows + second.rows;
  const share = second.rows / rows;
  const gaps = first.mean.map((mean, channel) => at(second.mean, channel) - mean);
  const variance = gaps.map((gap, channel) => {
    const within = (1 - share) * at(first.variance, channel) + share * at(second.variance, channel);
    return within + share * (1 - share) * gap ** 2;
  });
  return {
    rows,
    mean: gaps.map((gap, channel) => at(first.mean, channel) + share * gap),
    variance,
  };
}

/** After each layer, a batch norm whose scale and shift undo its own normalisation. */
export function withBatchNorms(model: ops.Model, norms: RestoredNorm[]): ops.Model {
  const normAfter = ({ outputs }: ops.OnnxNode) => norms.find(({ after }) => after === outputs[0]);
  const layers = model.graph.nodes.filter(normAfter);
  const initializers = { ...model.graph.initializers };
  const nodes = model.graph.nodes.flatMap((node) => {
    const restored = normAfter(node);
    if (!restored) {
      return [node];
    }
    const { mean, variance } = restored;
    const weight = variance.map((value) => Math.sqrt(value + EPSILON));
    const parts = { weight, bias: mean, running_mean: mean, running_var: variance };
    const name = normNameFor(node, layers);
    const stored = Object.entries(parts).map(([part, values]) => {
      initializers[`${name}.${part}`] = ops.tensor(values);
      return `${name}.${part}`;
    });
    const raw = `${name}.input`;
    const attributes = { epsilon: { float: EPSILON } };
    const norm = ops.nodeOf('BatchNormalization', name, [raw, ...stored], attributes);
    return [
      { ...node, outputs: [raw], hasFoldedNorm: false },
      { ...norm, outputs: node.outputs },
    ];
  });
  return new ops.Model({ ...model.graph, nodes, initializers });
}

/** After the layer's weight, so that a pattern which freezes the layer freezes its norm too. */
function normNameFor(layer: ops.OnnxNode, layers: ops.OnnxNode[]): string {
  const weight = at(layer.inputs, 1);
  const isShared = layers.some((other) => other !== layer && other.inputs[1] === weight);
  return `${isShared ? at(layer.outputs, 0) : weight.replace(/\.weight$/, '')}.norm`;
}

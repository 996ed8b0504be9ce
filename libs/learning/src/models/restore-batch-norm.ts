import type { Dataset } from '@shiftwork/data';
import {
  batchStatistics,
  type Device,
  findLastLinear,
  listActivations,
  Model,
  nodeOf,
  numbersOf,
  type OnnxNode,
  readersOf,
  type Tensor,
  tensor,
  type Value,
} from '@shiftwork/engine';
import { at, productOf } from '@shiftwork/protocol';
import { batchRows, readInputs } from '../batches';
import type { Classifier } from './classifier';

const EPSILON = 1e-5;

/** A layer that these read still has a norm: a batch norm, or a group or layer norm by way of them. */
const LEADING_TO_NORM = ['BatchNormalization', 'InstanceNormalization', 'Reshape', 'Transpose'];

/** Of each channel, over all the rows so far. */
export interface Moments {
  rows: number;
  mean: number[];
  variance: number[];
}

/**
 * The layers into which an exporter may have folded a batch norm, which leaves them a bias:
 * convolutions, or the hidden dense layers of a model without any.
 */
export function findFoldedLayers({ model, shape }: Classifier): OnnxNode[] {
  const { graph } = model;
  const activations = listActivations(model, [[model.fixedBatch ?? 1, ...shape]]);
  const shapes = new Map(activations.map((activation) => [activation.name, activation.shape]));
  const head = findLastLinear(model)?.parameters ?? [];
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
    const readers = readersOf(graph, output).map((reader) => reader.type);
    return !isGate && !readers.some((reader) => LEADING_TO_NORM.includes(reader));
  });
}

export async function measureLayers(
  { model }: Classifier,
  layers: OnnxNode[],
  reference: { dataset: Dataset; batchSize: number },
  device: Device,
): Promise<Moments[]> {
  const names = layers.map(({ outputs }) => at(outputs, 0));
  const measure = device.compile<Tensor, Record<'mean' | 'variance', Value>[]>((inputs) => {
    const all = model.tap([inputs], names).taps.map(batchStatistics);
    return all.map(({ mean, variance }) => ({ mean, variance }));
  });
  let totals: Moments[] = [];
  for (const rows of batchRows(reference.dataset, reference.batchSize)) {
    const measured = await measure(await readInputs(reference.dataset, rows));
    totals = measured.map(({ mean, variance }, index) => {
      const added = { rows: rows.length, mean: numbersOf(mean), variance: numbersOf(variance) };
      return totals[index] ? pooled(at(totals, index), added) : added;
    });
  }
  return totals;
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
export function withBatchNormAfter(model: Model, layers: OnnxNode[], moments: Moments[]): Model {
  const initializers = { ...model.graph.initializers };
  const nodes = model.graph.nodes.flatMap((node) => {
    if (!layers.includes(node)) {
      return [node];
    }
    const { mean, variance } = at(moments, layers.indexOf(node));
    const weight = variance.map((value) => Math.sqrt(value + EPSILON));
    const parts = { weight, bias: mean, running_mean: mean, running_var: variance };
    const name = normNameFor(node, layers);
    const stored = Object.entries(parts).map(([part, values]) => {
      initializers[`${name}.${part}`] = tensor(values);
      return `${name}.${part}`;
    });
    const raw = `${name}.input`;
    const attributes = { epsilon: { float: EPSILON } };
    const norm = nodeOf('BatchNormalization', name, [raw, ...stored], attributes);
    return [
      { ...node, outputs: [raw] },
      { ...norm, outputs: node.outputs },
    ];
  });
  return new Model({ ...model.graph, nodes, initializers });
}

/** After the layer's weight, so that a pattern which freezes the layer freezes its norm too. */
function normNameFor(layer: OnnxNode, layers: OnnxNode[]): string {
  const weight = at(layer.inputs, 1);
  const isShared = layers.some((other) => other !== layer && other.inputs[1] === weight);
  return `${isShared ? at(layer.outputs, 0) : weight.replace(/\.weight$/, '')}.norm`;
}

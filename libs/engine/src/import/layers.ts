import { at, range } from '@shiftwork/protocol';
import {
  add,
  channelAffine,
  div,
  matMul,
  mean,
  mul,
  reshape,
  sqrt,
  square,
  sub,
  transpose,
  type Value,
} from '../expression';
import type { ImportedNode, Importer } from './node';

const DEFAULT_EPSILON = 1e-5;

function scaled(input: Value, factor: number): Value {
  return factor === 1 ? input : mul(input, factor);
}

function importGemm(node: ImportedNode): Value {
  const left = node.flag('transA') ? transpose(node.input(0)) : node.input(0);
  const right = node.flag('transB') ? transpose(node.input(1)) : node.input(1);
  const product = scaled(matMul(left, right), node.float('alpha', 1));
  const bias = node.optionalInput(2);
  return bias ? add(product, scaled(bias, node.float('beta', 1))) : product;
}

function importBatchNorm(node: ImportedNode): Value {
  const { name, inputs } = node.source;
  return node.batchNorm(node.input(0), {
    name,
    scale: node.input(1),
    shift: node.input(2),
    stored: { mean: node.input(3), variance: node.input(4) },
    storedNames: { mean: at(inputs, 3), variance: at(inputs, 4) },
    epsilon: node.float('epsilon', DEFAULT_EPSILON),
    momentum: node.float('momentum', 0.9),
  });
}

/** Zero mean and unit variance over the axes from `firstAxis` on. */
function standardize(node: ImportedNode, input: Value, firstAxis: number): Value {
  const over = { axes: range(input.rank).slice(firstAxis), keep: true };
  const centered = sub(input, mean(input, over));
  const variance = mean(square(centered), over);
  return div(centered, sqrt(add(variance, node.float('epsilon', DEFAULT_EPSILON))));
}

function importLayerNorm(node: ImportedNode): Value {
  const output = mul(standardize(node, node.input(0), node.integer('axis', -1)), node.input(1));
  const shift = node.optionalInput(2);
  return shift ? add(output, shift) : output;
}

function importGroupNorm(node: ImportedNode): Value {
  const [input, scale, shift] = [node.input(0), node.input(1), node.input(2)];
  const groups = reshape(input, [input.dimension(0), node.integer('num_groups'), -1]);
  // Scales are per group before opset 21, and per channel since.
  const parts = reshape(standardize(node, groups, 2), [input.dimension(0), scale.size, -1]);
  return reshape(channelAffine(parts, scale, shift), input.shape);
}

export const layerImporters: Record<string, Importer> = {
  MatMul: (node) => matMul(node.input(0), node.input(1)),
  Gemm: importGemm,
  BatchNormalization: importBatchNorm,
  LayerNormalization: importLayerNorm,
  GroupNormalization: importGroupNorm,
  InstanceNormalization: (node) =>
    channelAffine(standardize(node, node.input(0), 2), node.input(1), node.input(2)),
};

import { add, einsum, matMul, mul, transpose, type Value } from '../expression';
import { importAttention } from './attention';
import type { ImportedNode, Importer } from './node';
import { importResize } from './resize';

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

export const layerImporters: Record<string, Importer> = {
  MatMul: (node) => matMul(node.input(0), node.input(1)),
  Gemm: importGemm,
  Einsum: (node) => einsum(node.text('equation', ''), ...node.inputs),
  Attention: importAttention,
  Resize: importResize,
};

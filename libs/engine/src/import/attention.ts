import {
  add,
  div,
  expand,
  matMul,
  mul,
  reshape,
  ShapeError,
  softmax,
  swapLastAxes,
  tanh,
  transpose,
  type Value,
  where,
} from '../expression';
import { triangle } from './indexing';
import type { ImportedNode } from './node';

const SWAP_HEADS_AND_TOKENS = [0, 2, 1, 3];

/** Finite, so that a row in which all is masked gives numbers. */
const MASKED = -1e30;

export function importAttention(node: ImportedNode): Value {
  if (node.source.inputs.slice(4).some(Boolean) || node.source.outputs.slice(1).some(Boolean)) {
    throw new ShapeError('it keeps a cache of keys and values. Export it without one');
  }
  const queries = splitHeads(node, 0, 'q_num_heads');
  const keys = repeatHeads(splitHeads(node, 1, 'kv_num_heads'), queries.dimension(1));
  const values = repeatHeads(splitHeads(node, 2, 'kv_num_heads'), queries.dimension(1));
  const scale = node.float('scale', 1 / Math.sqrt(queries.dimension(-1)));
  const scores = capped(node, matMul(mul(queries, scale), swapLastAxes(keys)));
  const attended = matMul(softmax(masked(node, scores)), values);
  if (node.input(0).rank === 4) {
    return attended;
  }
  return reshape(transpose(attended, SWAP_HEADS_AND_TOKENS), node.input(0).shape.with(-1, -1));
}

/** As [batch, heads, tokens, width]. */
function splitHeads(node: ImportedNode, index: number, countAttribute: string): Value {
  const input = node.input(index);
  if (input.rank === 4) {
    return input;
  }
  const shape = [...input.shape.slice(0, 2), node.integer(countAttribute), -1];
  return transpose(reshape(input, shape), SWAP_HEADS_AND_TOKENS);
}

/** Several heads of queries may share one of keys and values. */
function repeatHeads(input: Value, heads: number): Value {
  const spaced = reshape(input, input.shape.toSpliced(2, 0, 1));
  const repeated = expand(spaced, spaced.shape.with(2, heads / input.dimension(1)));
  return reshape(repeated, input.shape.with(1, heads));
}

function capped(node: ImportedNode, scores: Value): Value {
  const cap = node.float('softcap', 0);
  return cap > 0 ? mul(tanh(div(scores, cap)), cap) : scores;
}

function masked(node: ImportedNode, scores: Value): Value {
  const isPast = (query: number, key: number) => key <= query;
  const causal = node.flag('is_causal') ? where(triangle(scores, isPast), scores, MASKED) : scores;
  const mask = node.optionalInput(3);
  if (!mask) {
    return causal;
  }
  return mask.dtype === 'bool' ? where(mask, causal, MASKED) : add(causal, mask);
}

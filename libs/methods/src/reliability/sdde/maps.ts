import {
  add,
  div,
  gradient,
  mean,
  mul,
  pick,
  relu,
  reshape,
  slice,
  sqrt,
  square,
  sub,
  sum,
  type Value,
  type WeightValues,
} from '@shiftwork/engine';
import type { Classifier } from '@shiftwork/learning';
import { at } from '@shiftwork/protocol';

const PER_ROW = { axes: [1], keep: true };

export interface MapOptions {
  tap?: string;
  border: number;
  similarity: 'correlation' | 'cosine';
}

/**
 * Grad-CAM for the given classes, as [rows, height, width], with batch norm as at inference. It is
 * an expression like any other, so a loss on it has gradients through the channels' weights too.
 */
export function saliencyMap(
  { model }: Classifier,
  tap: string,
  { inputs, labels }: Record<'inputs' | 'labels', Value>,
  weights?: WeightValues,
): Value {
  const { outputs, taps } = model.tap([inputs], [tap], { weights });
  const features = at(taps, 0);
  const ofLabels = sum(pick(at(outputs, 0), 1, reshape(labels, [-1, 1])));
  const importance = mean(gradient(ofLabels, features), { axes: [2, 3], keep: true });
  return relu(sum(mul(importance, features), { axes: [1] }));
}

/** The mean over rows and pairs of members of how alike their maps are. */
export function mapSimilarity(maps: Value[], { border, similarity }: MapOptions): Value {
  const vectors = maps.map((map) => flatten(withoutBorder(map, border)));
  const compared = similarity === 'correlation' ? vectors.map(standardized) : vectors;
  return meanPairProduct(compared.map(toUnitLength));
}

/** The mean over rows and pairs j < k of v_j . v_k, which is (|sum v|^2 - sum |v|^2) / N(N-1). */
export function meanPairProduct(vectors: Value[]): Value {
  const products = sub(square(vectors.reduce(add)), vectors.map(square).reduce(add));
  return div(mean(sum(products, PER_ROW)), vectors.length * (vectors.length - 1));
}

export function flatten(rows: Value): Value {
  return reshape(rows, [rows.dimension(0), -1]);
}

export function toUnitLength(vectors: Value): Value {
  return div(vectors, guardedRoot(sum(square(vectors), PER_ROW)));
}

function standardized(vectors: Value): Value {
  const centered = sub(vectors, mean(vectors, PER_ROW));
  return div(centered, guardedRoot(mean(square(centered), PER_ROW)));
}

/** A map is often all zeros, where a root has no derivative and is no divisor. */
function guardedRoot(squares: Value): Value {
  return add(sqrt(add(squares, 1e-12)), 1e-6);
}

function withoutBorder(map: Value, border: number): Value {
  const rows = slice(map, 1, border, map.dimension(1) - border);
  return slice(rows, 2, border, map.dimension(2) - border);
}

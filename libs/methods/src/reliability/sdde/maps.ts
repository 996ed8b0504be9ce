import {
  type Activation,
  add,
  div,
  gradient,
  listActivations,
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
import { at, InputError, productOf, suggest } from '@shiftwork/protocol';

const FEWEST_CELLS = 4;
const PER_ROW = { axes: [1], keep: true };

export interface MapOptions {
  tap?: string;
  border: number;
  similarity: 'correlation' | 'cosine';
}

/** The feature map at which to read a classifier's saliency. */
export function chooseTap({ model, shape }: Classifier, { tap, border }: MapOptions): Activation {
  const all = listActivations(model, [[model.fixedBatch ?? 1, ...shape]]);
  const chosen = tap === undefined ? usualTap(all, border) : all.find(({ name }) => name === tap);
  if (!chosen && tap !== undefined) {
    const cure = suggest(
      tap,
      all.map(({ name }) => name),
    );
    throw new InputError(`params.tap: The model has no activation "${tap}". ${cure}`);
  }
  if (!chosen || cellsOf(chosen, border) < FEWEST_CELLS) {
    const found = chosen ? `"${chosen.name}" is ${chosen.shape.slice(1).join('x')}` : 'it has none';
    const need = `needs a feature map with ${FEWEST_CELLS} cells within a border of ${border}`;
    const cure = all.some((activation) => cellsOf(activation, 0) >= FEWEST_CELLS)
      ? 'Give an earlier "tap" or a smaller "border", or choose another "diversity"'
      : 'Only a convolutional network has one, so choose the "diversity" none, ncl or adp';
    throw new InputError(`A model's saliency ${need}, but ${found}. ${cure}.`);
  }
  return chosen;
}

/**
 * The last map that is large enough. A network that pools globally gives up its last stage, where
 * the channels' weights would be the classifier's own, whatever the image.
 */
function usualTap(all: Activation[], border: number): Activation | undefined {
  const cuts = all.filter(({ isCut }) => isCut);
  const last = cuts.findLast((cut) => cellsOf(cut, 0) > 1);
  const next = last && cuts[cuts.indexOf(last) + 1];
  const usable = cuts.filter((cut) => cellsOf(cut, border) >= FEWEST_CELLS);
  if (!last || !next || productOf(next.shape.slice(1)) !== last.shape[1]) {
    return usable.at(-1);
  }
  return usable.findLast((cut) => cellsOf(cut, 0) > cellsOf(last, 0)) ?? usable.at(-1);
}

function cellsOf({ shape }: Activation, border: number): number {
  const sides = shape.slice(2).map((side) => Math.max(0, side - 2 * border));
  return sides.length === 2 ? productOf(sides) : 0;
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

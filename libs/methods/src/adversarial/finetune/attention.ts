import {
  constant,
  div,
  greater,
  largest,
  matMul,
  maximum,
  mean,
  mul,
  reshape,
  resize,
  slice,
  smallest,
  sqrt,
  sub,
  sum,
  tensor,
  transpose,
  type Value,
  where,
} from '@shiftwork/engine';
import { range } from '@shiftwork/protocol';
import { gridOf } from '../../zero-shot/patch-tokens';
import { unitAlong } from '../../zero-shot/vectors';

// "Text-Guided Attention is All You Need for Zero-Shot Robustness in Vision-Language Models"

/** The published weights were chosen for maps of this side, whatever the images' own. */
const MAP_SIDE = 224;

/**
 * Maps this close, per pixel, count as equal. The tuned and the frozen encoder start equal but
 * round differently, and the gradient of a norm is as large at rounding noise as anywhere.
 */
const ROUNDING = 1e-4;

/** How much each patch agrees with its image's text, as [rows, grid, grid] in [0, 1]. */
export function attentionMaps(tokens: Value, texts: Value, along: 'tokens' | 'features'): Value {
  const [rows, count] = [tokens.dimension(0), tokens.dimension(1)];
  const grid = gridOf(count);
  const features = unitAlong(tokens, along === 'tokens' ? 1 : 2);
  const patches = slice(features, 1, count - grid ** 2, count);
  const agreement = sum(mul(patches, reshape(texts, [rows, 1, -1])), { axes: [2] });
  const overPatches = { axes: [1], keep: true };
  const raised = sub(agreement, smallest(agreement, overPatches));
  const spread = largest(raised, overPatches);
  return reshape(div(raised, where(greater(spread, 0), spread, 1)), [rows, grid, grid]);
}

/**
 * The batch's mean L2 distance between maps once they are enlarged. With U the enlargement and
 * M = U'U, |U E U'|^2 is the sum of (M E M) * E, so no large map is needed.
 */
export function mapDistance(first: Value, second: Value): Value {
  const grid = first.dimension(-1);
  const diagonal = range(grid * grid).map((index) => Number(index % (grid + 1) === 0));
  const enlargement = resize(constant(tensor(diagonal, [grid, grid])), [MAP_SIDE, grid]);
  const overlap = matMul(transpose(enlargement), enlargement);
  const difference = sub(first, second);
  const spreadOut = matMul(overlap, matMul(difference, overlap));
  const squared = sum(mul(spreadOut, difference), { axes: [1, 2] });
  const least = (ROUNDING * MAP_SIDE) ** 2;
  return mean(where(greater(squared, least), sqrt(maximum(squared, least)), 0));
}

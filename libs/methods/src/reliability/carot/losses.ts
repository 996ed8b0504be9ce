import {
  add,
  cast,
  div,
  dot,
  equal,
  integers,
  logSoftmax,
  matMul,
  mean,
  mul,
  neg,
  reshape,
  sqrt,
  sub,
  sum,
  transpose,
  type Value,
} from '@shiftwork/engine';
import { range } from '@shiftwork/protocol';
import { divergence } from '../../common/divergence';
import type { Penalties, Teaching } from './methods';

/** A norm has no gradient at exactly zero. */
const UNDER_ROOT = 1e-12;

/** 1 where an entry of the first list equals one of the second, as [first, second]. */
function matches(first: Value, second: Value): Value {
  return cast(equal(reshape(first, [-1, 1]), reshape(second, [1, -1])), 'float32');
}

export function identity(size: number): Value {
  const positions = integers(range(size));
  return matches(positions, positions);
}

function softCrossEntropy(logits: Value, targets: Value, smoothing: number): Value {
  const smoothed = add(mul(targets, 1 - smoothing), smoothing / logits.dimension(1));
  return neg(mean(sum(mul(smoothed, logSoftmax(logits)), { axes: [1] })));
}

export function classificationLoss(logits: Value, labels: Value, smoothing: number): Value {
  const targets = matches(labels, integers(range(logits.dimension(1))));
  return softCrossEntropy(logits, targets, smoothing);
}

/** Each image picks its text and each text its image. Pairs with equal keys share the target. */
export function contrastiveLoss(similarities: Value, keys: Value, smoothing: number): Value {
  const pairs = matches(keys, keys);
  const targets = div(pairs, sum(pairs, { axes: [1], keep: true }));
  const overRows = softCrossEntropy(similarities, targets, smoothing);
  const overColumns = softCrossEntropy(transpose(similarities), targets, smoothing);
  return div(add(overRows, overColumns), 2);
}

/** Unlike the contrastive loss it is not halved, as in the authors' code. */
export function distillationLoss(teacher: Value, student: Value, along: Teaching['distil']): Value {
  const rows = divergence(teacher, student);
  const columns = divergence(transpose(teacher), transpose(student));
  return { rows, columns, both: add(rows, columns) }[along];
}

function frobeniusNorm(matrix: Value): Value {
  return sqrt(add(dot(matrix, matrix), UNDER_ROOT));
}

/** Each projection is [its encoder's width, the embeddings' width]. */
export function projectionPenalty(ofImages: Value, ofTexts: Value, weights: Penalties): Value {
  const gram = matMul(transpose(ofImages), ofImages);
  const skew = frobeniusNorm(sub(gram, identity(gram.dimension(0))));
  const overlap = frobeniusNorm(matMul(ofImages, transpose(ofTexts)));
  return add(mul(weights.orthogonality, skew), mul(weights.overlap, overlap));
}

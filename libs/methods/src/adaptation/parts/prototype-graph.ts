import {
  add,
  div,
  integers,
  matMul,
  mul,
  softmax,
  sum,
  transpose,
  type Value,
} from '@shiftwork/engine';
import { numeric, range } from '@shiftwork/protocol';
import { z } from 'zod';
import { asColumn, oneHot, OVER_ROWS } from './rows';

/** Terms of the series below this are lost in float32 anyway. */
const NEGLIGIBLE = 1e-8;

export const lambda = numeric(z.number().min(0).lt(1))
  .default(0.5)
  .describe("How far labels spread over the graph of a batch's rows and the classes' prototypes.");

/** PROGRAM's graph: each row's label, smoothed over the batch. Each row of it adds up to 1. */
export function propagateLabels(features: Value, prototypes: Value, spread: number): Value {
  return smooth(softmax(matMul(features, transpose(prototypes))), spread);
}

/**
 * With Z the identity on top of the similarities S, and D its column sums, this is the rows of S in
 * (1 - lambda) Z (I - A)^-1, where A = lambda D^-1 Z'Z. The inverse is (I + A)(I + A^2)(I + A^4)...
 * No term is negative, so float32 loses nothing to cancellation.
 */
export function smooth(similarities: Value, spread: number): Value {
  const classCount = similarities.dimension(1);
  const identity = oneHot(integers(range(classCount)), classCount);
  const degrees = add(sum(similarities, OVER_ROWS), 1);
  const links = add(identity, matMul(transpose(similarities), similarities));
  let power = mul(spread, div(links, asColumn(degrees)));
  let labels = mul(1 - spread, similarities);
  for (let reach = spread; reach > NEGLIGIBLE; reach *= reach) {
    labels = add(labels, matMul(labels, power));
    power = matMul(power, power);
  }
  return labels;
}

import { constant, type Value } from '@shiftwork/engine';
import { at, sumOf } from '@shiftwork/util';
import { stackRows } from '../batches/rows';
import { dot } from '../linalg/matrices';

/** The embedding of one text. Class texts are few and embedded once, so they stay on the host. */
export type Vector = readonly number[];

export function unit(vector: Vector): Vector {
  const length = Math.sqrt(dot(vector, vector));
  return vector.map((value) => value / length);
}

export function meanVector(vectors: readonly Vector[]): Vector {
  const totalAt = (index: number) => sumOf(vectors.map((vector) => at(vector, index)));
  return at(vectors, 0).map((_, index) => totalAt(index) / vectors.length);
}

/** One direction for several phrasings of a class. */
export function ensemble(vectors: readonly Vector[]): Vector {
  return unit(meanVector(vectors.map(unit)));
}

/** As [vectors, width]. */
export function matrixOf(vectors: readonly Vector[]): Value {
  return constant(stackRows(vectors));
}

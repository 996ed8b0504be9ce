import { rowAt } from '@shiftwork/data';
import { floatsOf, type Tensor } from '@shiftwork/engine';
import { at, range } from '@shiftwork/protocol';
import { type Random, standardNormals } from '@shiftwork/random';

/** A vote that equals a share but for rounding does not exceed it. */
const TIE = 1e-12;

/** The training rows' latents, and after them their stretched copies, which are never stored. */
export interface Points {
  latents: Tensor;
  /** For each point, what multiplies its row. */
  stretches: Float32Array;
}

/** Each copy moves each row away from the mean, by a factor of its own. */
export function expand(latents: Tensor, copies: number, deviation: number, random: Random): Points {
  const rows = at(latents.shape, 0);
  const stretches = new Float32Array((1 + copies) * rows).fill(1);
  const draws = standardNormals(random, copies * rows);
  stretches.set(
    draws.map((draw) => 1 + Math.abs(deviation * draw)),
    rows,
  );
  return { latents, stretches };
}

export function pointAt({ latents, stretches }: Points, point: number): Float32Array {
  const stretch = at(stretches, point);
  const row = rowAt(floatsOf(latents), point % at(latents.shape, 0), latents.shape.slice(1));
  return row.map((value) => stretch * value);
}

/** The stretched points on which more than their copy's share of the labellers agree. */
export function agreedPoints(votes: Float64Array, rows: number, agreements: readonly number[]) {
  return agreements.flatMap((agreement, copy) => {
    const points = range(rows).map((row) => (copy + 1) * rows + row);
    return points.filter((point) => Math.abs(at(votes, point) - 0.5) > agreement - 0.5 + TIE);
  });
}

import {
  add,
  div,
  matMul,
  maximum,
  mean,
  minimum,
  mul,
  relu,
  reshape,
  square,
  type Statistics,
  sub,
  sum,
  take,
  type Tensor,
  transpose,
  type Value,
} from '@shiftwork/engine';
import { oneHot, OVER_ROWS, WITHIN_ROWS } from '../parts/rows';

/** For each class, a mean and a variance of every channel: [classes, channels]. */
export interface Table {
  mean: Tensor;
  variance: Tensor;
}

export interface Rates {
  /** How far one row moves its class. */
  eta: number;
  /** The part of that move which all classes share. */
  gamma: number;
}

export function mapTable(table: Statistics, convert: (part: Value) => Value): Statistics {
  return { mean: convert(table.mean), variance: convert(table.variance) };
}

/** The statistics of an even mix of the classes. Tables that are stacked give one row each. */
export function balanced(tables: Statistics, classCount: number): Statistics {
  const classes = mapTable(tables, (part) => reshape(part, [-1, classCount, part.dimension(1)]));
  const deviations = sub(classes.mean, mean(classes.mean, WITHIN_ROWS));
  const between = div(sum(square(deviations), { axes: [1] }), classCount - 1);
  const within = mapTable(classes, (part) => mean(part, { axes: [1] }));
  return { mean: within.mean, variance: add(within.variance, between) };
}

/** Moves each line of a table towards the batch's rows that belong to it. */
export function updated(table: Statistics, rows: Statistics, lines: Value, { eta, gamma }: Rates) {
  const members = transpose(oneHot(lines, table.mean.dimension(0)));
  const counts = sum(members, WITHIN_ROWS);
  const rates = minimum(eta, div(1, maximum(counts, 1)));
  const gaps = sub(rows.mean, take(table.mean, 0, lines));
  const moves = mul(rates, matMul(members, gaps));
  const spreads = mul(rates, matMul(members, add(rows.variance, square(gaps))));
  const shared = (own: Value) => {
    const average = div(sum(own, OVER_ROWS), sum(minimum(counts, 1)));
    return gamma === 0 ? own : add(mul(1 - gamma, own), mul(gamma, average));
  };
  const gained = shared(sub(spreads, square(moves)));
  const lost = mul(shared(mul(rates, counts)), table.variance);
  return {
    mean: add(table.mean, shared(moves)),
    variance: relu(add(table.variance, sub(gained, lost))),
  };
}

import * as ops from '@shiftwork/engine';
import { sub, type Tensor, type Value } from '@shiftwork/engine';
import { at, range, sumOf } from '@shiftwork/util';
import { Matrix, solve } from 'ml-matrix';
import { countRows } from '../batches/rows';
import { jit, NO_REPLAY } from '../functional/jit';

// Wolfe's algorithm, from "Finding the nearest point in a polytope". It is Frank-Wolfe with the
// best weights for the chosen points at every step, and so ends at the exact distance.

/** Squared distances are found to this share of that to the nearest point. */
const TOLERANCE = 1e-9;

/** It ends long before this, unless rounding sends it round in a circle. */
const MOST_STEPS = 10_000;

/** One of the points that the nearest mixture so far is made of. The query lies at zero. */
interface Vertex {
  index: number;
  weight: number;
  /** With each of the points. */
  products: number[];
}

/** Gives a query's distance from the convex hull of some points, which stay on the device. */
export function hullDistance(device: ops.Device) {
  const shift = jit(device, shiftedBy, NO_REPLAY);
  const multiply = jit(device, productsWith, NO_REPLAY);

  async function measure(query: Tensor, points: ops.AnyTensor): Promise<number> {
    const { shifted, squares } = shift(points, query);
    const vertexAt = async (index: number, weight: number): Promise<Vertex> => {
      const products = await device.read(multiply(shifted, ops.scalar(index, 'int64')));
      return { index, weight, products: ops.numbersOf(products) };
    };
    const nearest = lowestOf(ops.numbersOf(await device.read(squares)));
    const negligible = TOLERANCE * nearest.value;
    let mixture = [await vertexAt(nearest.index, 1)];
    for (let step = 0; step < MOST_STEPS; step++) {
      const best = lowestOf(range(countRows(points)).map((index) => productWith(mixture, index)));
      if (squaredNorm(mixture) - best.value <= negligible) {
        break;
      }
      mixture = settle([...mixture, await vertexAt(best.index, 0)]);
    }
    return squaredNorm(mixture) > negligible ? Math.sqrt(squaredNorm(mixture)) : 0;
  }
  return (query: Tensor, points: ops.AnyTensor) => device.scope(() => measure(query, points));
}

function shiftedBy(points: Value, query: Value) {
  const shifted = sub(ops.cast(points, 'float64'), ops.cast(query, 'float64'));
  return { shifted, squares: ops.sum(ops.square(shifted), { axes: [1] }) };
}

function productsWith(points: Value, index: Value): Value {
  return ops.matMul(points, ops.take(points, 0, index));
}

/** Of the mixture with one of the points. */
function productWith(mixture: Vertex[], index: number): number {
  return mixture.reduce((total, { weight, products }) => total + weight * at(products, index), 0);
}

function squaredNorm(mixture: Vertex[]): number {
  return sumOf(mixture.map(({ weight, index }) => weight * productWith(mixture, index)));
}

/** Moves towards the best weights for these points, and drops each point that runs out on the way. */
function settle(mixture: Vertex[]): Vertex[] {
  const aims = bestWeights(mixture);
  const reaches = mixture.map(({ weight }, place) =>
    at(aims, place) < 0 ? weight / (weight - at(aims, place)) : 1,
  );
  const first = lowestOf(reaches);
  const moved = mixture.map((vertex, place) => ({
    ...vertex,
    weight: vertex.weight + first.value * (at(aims, place) - vertex.weight),
  }));
  return first.value < 1 ? settle(moved.toSpliced(first.index, 1)) : moved;
}

/** Of all weights that add up to 1, negative ones included, those of the shortest mixture. */
function bestWeights(mixture: Vertex[]): number[] {
  const gram = new Matrix(
    mixture.map((row) => mixture.map(({ index }) => at(row.products, index))),
  );
  const weights = solve(gram.add(gram.max()), Matrix.ones(mixture.length, 1));
  return weights.div(weights.sum()).to1DArray();
}

function lowestOf(values: readonly number[]) {
  const value = values.reduce((least, own) => Math.min(least, own));
  return { value, index: values.indexOf(value) };
}

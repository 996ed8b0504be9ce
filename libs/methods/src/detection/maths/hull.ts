import {
  cast,
  type Device,
  matMul,
  numbersOf,
  scalar,
  square,
  sub,
  sum,
  take,
  type Tensor,
  type Value,
} from '@shiftwork/engine';
import { at, range, sumOf } from '@shiftwork/protocol';
import { Matrix, solve } from 'ml-matrix';
import { countRows, pagesOf } from './pages';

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

/** Gives each query's distance from the convex hull of some points. */
export function compileHullDistance(device: Device) {
  const shift = device.compile<
    Record<'points' | 'query', Tensor>,
    Record<'shifted' | 'squares', Value>
  >(({ points, query }) => {
    const shifted = sub(cast(points, 'float64'), cast(query, 'float64'));
    return { shifted, squares: sum(square(shifted), { axes: [1] }) };
  });
  const multiply = device.compile<Record<'shifted' | 'index', Tensor>, Value>(
    ({ shifted, index }) => matMul(shifted, take(shifted, 0, index)),
  );

  async function distanceOf(query: Tensor, points: Tensor): Promise<number> {
    const { shifted, squares } = await shift({ points, query });
    const vertexAt = async (index: number, weight: number): Promise<Vertex> => {
      const products = await multiply({ shifted, index: scalar(index, 'int64') });
      return { index, weight, products: numbersOf(products) };
    };
    const nearest = lowestOf(numbersOf(squares));
    const negligible = TOLERANCE * nearest.value;
    let mixture = [await vertexAt(nearest.index, 1)];
    for (let step = 0; step < MOST_STEPS; step++) {
      const best = lowestOf(range(countRows(points)).map((index) => slopeAt(mixture, index)));
      if (squaredLength(mixture) - best.value <= negligible) {
        break;
      }
      mixture = settle([...mixture, await vertexAt(best.index, 0)]);
    }
    return squaredLength(mixture) > negligible ? Math.sqrt(squaredLength(mixture)) : 0;
  }

  return async (queries: Tensor, points: Tensor): Promise<number[]> => {
    const distances: number[] = [];
    for (const { rows } of pagesOf(queries, 1)) {
      distances.push(await distanceOf(rows, points));
    }
    return distances;
  };
}

/** The mixture's product with one of the points. */
function slopeAt(mixture: Vertex[], index: number): number {
  return mixture.reduce((total, { weight, products }) => total + weight * at(products, index), 0);
}

function squaredLength(mixture: Vertex[]): number {
  return sumOf(mixture.map(({ weight, index }) => weight * slopeAt(mixture, index)));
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

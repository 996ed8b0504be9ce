import {
  add,
  argMax,
  cast,
  type Device,
  div,
  equal,
  greater,
  integers,
  item,
  matMul,
  maximum,
  minimum,
  mul,
  neg,
  numberOf,
  numbersOf,
  reshape,
  square,
  sub,
  sum,
  take,
  type Tensor,
  type Traced,
  transpose,
  type Value,
  where,
} from '@shiftwork/engine';
import { at, chunk, range } from '@shiftwork/protocol';
import { takeRows } from '../../adversarial/threat/rows';
import { lengthOf, squaredDistances } from './distances';
import { countRows } from './pages';

const IN_ROWS = { axes: [1], keep: true };
const QUERIES_AT_ONCE = 8;
const MOST_STEPS = 500;

/** A row rests once its squared distance is known to this share, or is as good as zero. */
const TOLERANCE = { relative: 1e-3, absolute: 1e-12 };

/** For each query, a mixture of the points, and the way from the query to that mixture. */
type Search = Record<'points' | 'weights' | 'residual', Tensor>;

/** Each query's distance from the convex hull of some points, by pairwise Frank-Wolfe steps. */
export function compileHullDistance(device: Device) {
  const begin = device.compile<Record<'queries' | 'points', Tensor>, Traced<Search>>(atNearest);
  const step = device.compile<Search, ReturnType<typeof improve>>(improve);

  async function solve(queries: Tensor, points: Tensor): Promise<number[]> {
    const search = await begin({ queries, points });
    let next = await step(search);
    for (let steps = 1; steps < MOST_STEPS && numberOf(next.moved) > 0; steps++) {
      next = await step({ ...search, weights: next.weights, residual: next.residual });
    }
    return numbersOf(next.distances);
  }

  // Repeated rows change no result, and keep the number of compiled shapes small.
  return async (queries: Tensor, points: Tensor): Promise<number[]> => {
    const pointCount = 2 ** Math.ceil(Math.log2(countRows(points)));
    const padded = takeRows(points, repeated(range(countRows(points)), pointCount));
    const distances: number[] = [];
    for (const rows of chunk(range(countRows(queries)), QUERIES_AT_ONCE)) {
      const found = await solve(takeRows(queries, repeated(rows, QUERIES_AT_ONCE)), padded);
      distances.push(...found.slice(0, rows.length));
    }
    return distances;
  };
}

function repeated(rows: number[], length: number): number[] {
  return range(length).map((index) => at(rows, index % rows.length));
}

function atNearest(given: Record<'queries' | 'points', Value>): Traced<Search> {
  const [queries, points] = [cast(given.queries, 'float64'), cast(given.points, 'float64')];
  const nearest = argMax(neg(squaredDistances(queries, points, item(points, 0))));
  const residual = sub(take(points, 0, nearest), queries);
  return { points, weights: oneHot(nearest, points), residual };
}

/** Moves weight away from the worst point in use, to the best point of all. */
function improve({ points, weights, residual }: Traced<Search>) {
  const slopes = matMul(residual, transpose(points));
  const toward = argMax(neg(slopes));
  const away = argMax(where(greater(weights, 0), slopes, -Infinity));
  const direction = sub(take(points, 0, toward), take(points, 0, away));
  const reach = sum(square(direction), IN_ROWS);
  const gain = neg(sum(mul(residual, direction), IN_ROWS));

  const available = sum(mul(weights, oneHot(away, points)), IN_ROWS);
  const best = minimum(div(gain, maximum(reach, Number.MIN_VALUE)), available);
  const negligible = add(
    mul(sum(square(residual), IN_ROWS), TOLERANCE.relative),
    mul(reach, TOLERANCE.absolute),
  );
  const size = where(greater(gain, negligible), best, 0);
  const remaining = add(residual, mul(size, direction));
  return {
    weights: add(weights, mul(size, sub(oneHot(toward, points), oneHot(away, points)))),
    residual: remaining,
    distances: lengthOf(remaining),
    moved: sum(size),
  };
}

function oneHot(indices: Value, points: Value): Value {
  return cast(equal(reshape(indices, [-1, 1]), integers(range(points.dimension(0)))), 'float64');
}

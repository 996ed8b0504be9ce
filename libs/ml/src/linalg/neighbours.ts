import * as ops from '@shiftwork/engine';
import { add, mul, sub, type Tensor, type Value } from '@shiftwork/engine';
import { at, chunk } from '@shiftwork/util';
import { pagesOf } from '../batches/rows';
import { jit, NO_REPLAY } from '../functional/jit';
import { WITHIN_ROWS } from '../functional/rows';

/** A page of a bank holds at most this many rows, and about this many numbers. */
const PAGE_ROWS = 8192;
const PAGE_VALUES = 2 ** 22;

const SMALLEST_FIRST = { descending: false };

/** Distances from one matrix product lose digits far from zero, so all is moved by an origin. */
interface CentredPoints {
  origin: Value;
  points: Value;
  squaredNorms: Value;
}

function centred(given: Value, origin: Value): CentredPoints {
  const points = sub(given, origin);
  return { origin, points, squaredNorms: ops.sum(ops.square(points), { axes: [1] }) };
}

function squaredDistancesTo(given: Value, { origin, points, squaredNorms }: CentredPoints): Value {
  const rows = sub(given, origin);
  const squares = add(ops.sum(ops.square(rows), WITHIN_ROWS), squaredNorms);
  return ops.maximum(sub(squares, mul(2, ops.matMul(rows, ops.transpose(points)))), 0);
}

/** [rows, points]. `origin` is any vector near the points. */
export function squaredDistances(rows: Value, points: Value, origin: Value): Value {
  return squaredDistancesTo(rows, centred(points, origin));
}

export interface Neighbour {
  /** Its row in the bank. */
  index: number;
  distance: number;
}

/**
 * Exact k-nearest neighbours by Euclidean distance. The bank stays on the device, in the scope in
 * which the search was made, and only the neighbours leave it.
 */
export class NeighbourSearch {
  private readonly pages;
  private readonly search;

  constructor(
    private readonly device: ops.Device,
    bank: Tensor,
    private readonly k: number,
  ) {
    const centre = jit(device, (rows: Value) => centred(rows, ops.item(rows, 0)), NO_REPLAY);
    const pageRows = Math.min(PAGE_ROWS, Math.ceil(PAGE_VALUES / at(bank.shape, 1)));
    this.pages = pagesOf(bank, pageRows).map(({ rows }) => centre(rows));
    centre.release();
    const search = (queries: Value, pages: CentredPoints[]) => nearest(queries, pages, k);
    this.search = jit(device, search, NO_REPLAY);
  }

  /** For each query, the nearest first. Ties go to the earlier row. */
  async find(queries: ops.AnyTensor): Promise<Neighbour[][]> {
    const { device, pages } = this;
    const found = await device.scope(() => device.read(this.search(queries, pages)));
    const distances = ops.numbersOf(found.squares).map(Math.sqrt);
    const neighbourAt = (index: number, rank: number) => ({ index, distance: at(distances, rank) });
    return chunk(ops.numbersOf(found.indices).map(neighbourAt), this.k);
  }

  release(): void {
    this.search.release();
    ops.free(this.pages);
  }
}

/** The nearest of each page, and then the nearest of those. */
function nearest(queries: Value, bank: CentredPoints[], k: number) {
  const pageRows = at(bank, 0).points.dimension(0);
  const pages = bank.map((page) => {
    const squares = squaredDistancesTo(queries, page);
    return ops.topK(squares, Math.min(k, squares.dimension(1)), SMALLEST_FIRST);
  });
  const squares = pages.map(({ values }) => values);
  const rows = pages.map(({ indices }, page) => add(indices, page * pageRows));
  const { values, indices } = ops.topK(ops.concat(squares, 1), k, SMALLEST_FIRST);
  return { squares: values, indices: ops.pick(ops.concat(rows, 1), 1, indices) };
}

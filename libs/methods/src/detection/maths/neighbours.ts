import { type Device, item, type Tensor, type Value } from '@shiftwork/engine';
import { at, InputError, range } from '@shiftwork/protocol';
import { rowOf } from '../../adversarial/threat/rows';
import { squaredDistances } from './distances';
import { countRows, pagesOf } from './pages';

/** A page of references holds at most this many rows, and about this many numbers. */
const PAGE_ROWS = 8192;
const PAGE_VALUES = 2 ** 22;

export interface Neighbour {
  /** Its place among the references. */
  index: number;
  distance: number;
}

/** For each query, the k nearest references by Euclidean distance. Ties go to the earlier one. */
export type NeighbourSearch = (queries: Tensor, bank: Tensor, k: number) => Promise<Neighbour[][]>;

export function compileNeighbourSearch(device: Device): NeighbourSearch {
  const measure = device.compile<Record<'queries' | 'page', Tensor>, Value>(({ queries, page }) =>
    squaredDistances(queries, page, item(page, 0)),
  );
  return async (queries, bank, k) => {
    const nearest = range(countRows(queries)).map(() => new Nearest(k));
    const pageRows = Math.min(PAGE_ROWS, Math.ceil(PAGE_VALUES / at(bank.shape, 1)));
    for (const { start, rows } of pagesOf(bank, pageRows)) {
      const squares = await measure({ queries, page: rows });
      nearest.forEach((own, query) => own.consider(rowOf(squares, query), start));
    }
    return nearest.map((own) => own.list());
  };
}

export function requireEnoughRows(rows: number, k: number): void {
  if (k > rows) {
    const fault = `It looks for ${k} neighbours, and inputs.reference has ${rows} rows`;
    throw new InputError(`${fault}. Give more rows, or lower "k".`);
  }
}

/** The k smallest squared distances so far. Most candidates cost one comparison. */
class Nearest {
  private kept: { index: number; square: number }[] = [];
  private limit = Infinity;

  constructor(private readonly k: number) {}

  consider(squares: Float32Array, start: number): void {
    squares.forEach((square, offset) => {
      if (square < this.limit && this.kept.push({ index: start + offset, square }) > 2 * this.k) {
        this.trim();
      }
    });
  }

  list(): Neighbour[] {
    this.trim();
    return this.kept.map(({ index, square }) => ({ index, distance: Math.sqrt(square) }));
  }

  private trim(): void {
    this.kept = this.kept.sort((first, second) => first.square - second.square).slice(0, this.k);
    this.limit = this.kept[this.k - 1]?.square ?? Infinity;
  }
}

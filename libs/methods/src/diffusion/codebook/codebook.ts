import {
  argMax,
  type Compiled,
  type Device,
  floatsOf,
  largest,
  matMul,
  numbersOf,
  reshape,
  type Shape,
  type Tensor,
  tensor,
  transpose,
  type Value,
} from '@shiftwork/engine';
import { at, groupBy, productOf, range } from '@shiftwork/protocol';
import { type Random, standardNormals } from '@shiftwork/random';
import { rowOf, stackRows } from '../../adversarial/threat/rows';

/** The most numbers that are drawn at once. Index files depend on it. */
const PAGE_NUMBERS = 2 ** 22;

export type PageSearch = Compiled<
  { directions: Tensor; page: Tensor },
  { indices: Value; scores: Value }
>;

export function compilePageSearch(device: Device): PageSearch {
  return device.compile(({ directions, page }) => {
    const scores = matMul(reshape(directions, [-1, page.dimension(1)]), transpose(page));
    return { indices: argMax(scores), scores: largest(scores, { axes: [1] }) };
  });
}

export interface Match {
  index: number;
  score: number;
}

/** Normal vectors, `size` of them for each time. They are redrawn page by page, and never stored. */
export class Codebook {
  private readonly pageLength: number;
  private latest?: { time: number; number: number; page: Tensor };

  constructor(
    private readonly random: Random,
    readonly size: number,
    private readonly shape: Shape,
    private readonly searchPage: PageSearch,
  ) {
    this.pageLength = Math.max(1, Math.floor(PAGE_NUMBERS / productOf(shape)));
  }

  /** For each direction, the first of the vectors whose product with it is largest. */
  async search(time: number, directions: Tensor): Promise<Match[]> {
    let best = range(at(directions.shape, 0)).map(() => ({ index: 0, score: -Infinity }));
    for (let number = 0; number * this.pageLength < this.size; number++) {
      const found = await this.searchPage({ directions, page: this.page(time, number) });
      const indices = numbersOf(found.indices);
      best = best.map((earlier, row) => {
        const score = at(floatsOf(found.scores), row);
        const index = number * this.pageLength + at(indices, row);
        return score > earlier.score ? { index, score } : earlier;
      });
    }
    return best;
  }

  vectors(time: number, indices: readonly number[]): Tensor {
    const vectors = new Array<Float32Array>(indices.length);
    const pageOf = (row: number) => Math.floor(at(indices, row) / this.pageLength);
    for (const [number, rows] of groupBy(range(indices.length), pageOf)) {
      const page = this.page(time, number);
      // Copies, so that no row keeps its page in memory.
      rows.forEach(
        (row) => (vectors[row] = rowOf(page, at(indices, row) % this.pageLength).slice()),
      );
    }
    return stackRows(vectors, this.shape);
  }

  private page(time: number, number: number): Tensor {
    if (this.latest?.time !== time || this.latest.number !== number) {
      const length = Math.min(this.pageLength, this.size - number * this.pageLength);
      const width = productOf(this.shape);
      const values = standardNormals(this.random.fork(time, number), length * width);
      this.latest = { time, number, page: tensor(values, [length, width]) };
    }
    return this.latest.page;
  }
}

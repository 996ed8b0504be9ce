import { type Dataset, rowsOf, subset } from '@shiftwork/data';
import type { Tensor } from '@shiftwork/engine';
import { augmentations, type Batch, readBatch, readInputs } from '@shiftwork/learning';
import { at, type Chosen, range } from '@shiftwork/protocol';
import type { Random } from '@shiftwork/random';

/** A data set's rows without end, shuffled anew for each pass. */
export class RowStream {
  private current = { pass: -1, rows: [0] };

  constructor(
    private readonly dataset: Dataset,
    private readonly augment: Chosen<typeof augmentations>,
    private readonly random: Random,
  ) {}

  labelled(position: number, count: number): Promise<Batch> {
    return readBatch(this.take(position, count), range(count));
  }

  inputs(position: number, count: number): Promise<Tensor> {
    return readInputs(this.take(position, count), range(count));
  }

  /** The rows from a position on. They depend on nothing that was taken before. */
  private take(position: number, count: number): Dataset {
    const rows = range(count).map((offset) => this.rowAt(position + offset));
    const random = this.random.fork('augment', position);
    return augmentations.create(this.augment, { dataset: subset(this.dataset, rows), random });
  }

  private rowAt(position: number): number {
    const pass = Math.floor(position / this.dataset.length);
    if (pass !== this.current.pass) {
      const rows = this.random.fork('shuffle', pass).shuffle(rowsOf(this.dataset));
      this.current = { pass, rows };
    }
    return at(this.current.rows, position % this.dataset.length);
  }
}

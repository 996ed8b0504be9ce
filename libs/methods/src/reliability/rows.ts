import { type Dataset, rowsOf, subset } from '@shiftwork/data';
import { floatsOf, type Tensor } from '@shiftwork/engine';
import { augmentations, type Batch, batchRows, readBatch, readInputs } from '@shiftwork/learning';
import { at, type Chosen, range } from '@shiftwork/protocol';
import type { Random } from '@shiftwork/random';
import { takeRows } from '../adversarial/threat/rows';
import { joinRows } from '../common/join-rows';

const BATCH_SIZE = 100;

/** What a function of batches gives for all the rows, as one tensor. */
export async function mapRows(dataset: Dataset, compute: (inputs: Tensor) => Promise<Tensor>) {
  const parts: Tensor[] = [];
  for (const rows of batchRows(dataset, BATCH_SIZE)) {
    parts.push(await compute(await readInputs(dataset, rows)));
  }
  return joinRows(parts);
}

/** A data set with the labels and origins of another, whose rows are those of a tensor. */
export function withValues(dataset: Dataset, values: Tensor): Dataset {
  const read = (rows: readonly number[]) => Promise.resolve(floatsOf(takeRows(values, rows)));
  return { ...dataset, shape: values.shape.slice(1), read, readAt: undefined };
}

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

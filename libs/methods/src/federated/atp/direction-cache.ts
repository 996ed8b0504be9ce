import type { Dataset } from '@shiftwork/data';
import type { Weights } from '@shiftwork/engine';
import { type Batch, readBatch } from '@shiftwork/learning';
import { sumOf } from '@shiftwork/protocol';
import type { Personalizer } from './personalizer';

/** Roughly what the objects around a tensor's numbers take. */
const TENSOR_OVERHEAD_BYTES = 400;

export interface DirectedBatch {
  batch: Batch;
  directions: Weights;
}

/**
 * A batch's direction depends on the global model alone, so it is the same in every round.
 * Clients are drawn uniformly, so no entry is worth more than another, and a full cache stays as it is.
 */
export class DirectionCache {
  private readonly entries = new Map<string, DirectedBatch>();

  constructor(
    private readonly personalizer: Pick<Personalizer, 'directionOf'>,
    private freeBytes: number,
  ) {}

  async get(client: number, data: Dataset, rows: number[]): Promise<DirectedBatch> {
    const key = `${client}:${rows.join()}`;
    const cached = this.entries.get(key);
    if (cached) {
      return cached;
    }
    const batch = await readBatch(data, rows);
    const directions = await this.personalizer.directionOf(batch.inputs);
    const tensors = [batch.inputs, batch.labels, ...Object.values(directions)];
    const bytes = sumOf(tensors.map((tensor) => tensor.data.byteLength + TENSOR_OVERHEAD_BYTES));
    if (bytes <= this.freeBytes) {
      this.freeBytes -= bytes;
      this.entries.set(key, { batch, directions });
    }
    return { batch, directions };
  }
}

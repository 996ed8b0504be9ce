import { type Dataset, labelsOf, rowsOf } from '@shiftwork/data';
import { type Tensor, tensor } from '@shiftwork/engine';
import { chunk } from '@shiftwork/protocol';
import type { Random } from '@shiftwork/random';

export interface Batch {
  inputs: Tensor;
  labels: Tensor;
}

/** The rows of each batch: in the data's order, unless a stream shuffles them. The last may be short. */
export function batchRows(dataset: Dataset, batchSize: number, shuffler?: Random): number[][] {
  const rows = rowsOf(dataset);
  return chunk(shuffler?.shuffle(rows) ?? rows, batchSize);
}

export async function readInputs(dataset: Dataset, rows: readonly number[]): Promise<Tensor> {
  return tensor(await dataset.read(rows), [rows.length, ...dataset.shape]);
}

export async function readBatch(dataset: Dataset, rows: readonly number[]): Promise<Batch> {
  const labels = tensor(labelsOf(dataset, rows), [rows.length], 'int64');
  return { inputs: await readInputs(dataset, rows), labels };
}

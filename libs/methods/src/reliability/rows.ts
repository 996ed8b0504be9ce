import type { Dataset } from '@shiftwork/data';
import { floatsOf, type Tensor } from '@shiftwork/engine';
import { batchRows, readInputs } from '@shiftwork/learning';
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

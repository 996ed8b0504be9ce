import { type Dataset, labelsOf, rowsOf } from '@shiftwork/datasets';
import { floatsOf, type Tensor, tensor } from '@shiftwork/engine';
import type { Random } from '@shiftwork/random';
import { count } from '@shiftwork/spec';
import { chunk } from '@shiftwork/util';
import { indexTensor, takeRows } from './rows';

export const batchSize = (preset: number) => count.default(preset).describe('Rows in a batch.');

export interface Batch {
  inputs: Tensor;
  labels: Tensor;
}

/** The rows of each batch: in the data's order, unless a stream shuffles them. The last may be short. */
export function batchRows(dataset: Dataset, size: number, shuffler?: Random): number[][] {
  const rows = rowsOf(dataset);
  return chunk(shuffler?.shuffle(rows) ?? rows, size);
}

export async function readInputs(dataset: Dataset, rows: readonly number[]): Promise<Tensor> {
  return tensor(await dataset.read(rows), [rows.length, ...dataset.shape]);
}

export function readLabels(dataset: Dataset, rows: readonly number[]): Tensor {
  return indexTensor(labelsOf(dataset, rows));
}

export async function readBatch(dataset: Dataset, rows: readonly number[]): Promise<Batch> {
  const labels = readLabels(dataset, rows);
  return { inputs: await readInputs(dataset, rows), labels };
}

/** A data set with the labels and origins of another, whose rows are those of a tensor. */
export function withValues(dataset: Dataset, values: Tensor): Dataset {
  const read = (rows: readonly number[]) => Promise.resolve(floatsOf(takeRows(values, rows)));
  return { ...dataset, shape: values.shape.slice(1), read, readAt: undefined };
}

import { type Dataset, subset } from '@shiftwork/datasets';
import type { OnnxNode } from '@shiftwork/engine';
import type { Context } from '@shiftwork/job-runtime';
import { z } from 'zod';
import type { Classifier } from '../models/classifier';
import { fitData } from '../models/fit-data';
import {
  findFoldedLayers,
  findLikelyFoldedLayers,
  measureLayers,
  type RestoredNorm,
  withBatchNorms,
} from '../models/restore-batch-norm';

const MEASURED_ROWS = 512;
const BATCH_SIZE = 32;

export const restoreBatchNorm = z
  .enum(['auto', 'always', 'never'])
  .default('auto')
  .describe('Put back folded batch norm: where the file shows it, after any biased layer, or not.');

type Job = Context & { params: { restoreBatchNorm: z.output<typeof restoreBatchNorm> } };

export function layersToRestore({ params }: Job, classifier: Classifier): OnnxNode[] {
  switch (params.restoreBatchNorm) {
    case 'auto':
      return findFoldedLayers(classifier.model);
    case 'always':
      return findLikelyFoldedLayers(classifier);
    case 'never':
      return [];
  }
}

/** The norms that the model's export folded away, measured on a sample of `data`. */
export async function measureFoldedNorms(job: Job, classifier: Classifier, data: () => Dataset) {
  const layers = layersToRestore(job, classifier);
  if (layers.length === 0) {
    return [];
  }
  const all = data();
  const count = Math.min(all.length, MEASURED_ROWS);
  const sample = subset(all, job.random('batch-norm').sampleIndices(all.length, count));
  // The job warns of its data where it fits the whole.
  const dataset = fitData({ ...sample, columns: {} }, classifier, () => {});
  job.log(`Batch norm is put back after ${layers.length} layers, from ${count} rows of data.`);
  const pass = { device: job.device, params: { batchSize: BATCH_SIZE } };
  return measureLayers(classifier, layers, dataset, pass);
}

export function withNorms(classifier: Classifier, norms: RestoredNorm[]): Classifier {
  return norms.length > 0
    ? classifier.withModel(withBatchNorms(classifier.model, norms))
    : classifier;
}

/** The same function, in a form that trains and adapts as it did before its export. */
export async function withRestoredNorms(job: Job, classifier: Classifier, data: Dataset) {
  return withNorms(classifier, await measureFoldedNorms(job, classifier, () => data));
}

import { floatsOf, type OnnxNode, type Tensor } from '@shiftwork/engine';
import { implement, type JobContext } from '@shiftwork/kit';
import {
  batchRows,
  Classifier,
  findFoldedLayers,
  measureLayers,
  predictorOf,
  readInputs,
  withBatchNormAfter,
} from '@shiftwork/learning';
import { at, InputError } from '@shiftwork/protocol';
import { loadClassification } from '../common/load';
import { modelOutput } from '../common/outputs';
import { type RestoreKind, restoreKind } from './kind';

async function run(job: JobContext<RestoreKind>) {
  const { inputs, params, device } = job;
  const { classifier, datasets } = await loadClassification(job, inputs, { data: inputs.data });
  const layers = requireFoldedLayers(classifier);

  const reference = { dataset: datasets.data, batchSize: params.batchSize };
  const moments = await measureLayers(classifier, layers, reference, device);
  const model = withBatchNormAfter(classifier.model, layers, moments);
  const restored = new Classifier(
    model,
    classifier.shape,
    classifier.classes,
    classifier.trainedOn,
  );
  await job.output('model', modelOutput(restored));

  const batch = await readInputs(datasets.data, at(batchRows(datasets.data, params.batchSize), 0));
  const before = await predictorOf(classifier, device)(batch);
  const after = await predictorOf(restored, device)(batch);
  return { layers: layers.length, largestChange: largestDifference(before, after) };
}

export function requireFoldedLayers(classifier: Classifier): OnnxNode[] {
  const layers = findFoldedLayers(classifier);
  if (layers.length === 0) {
    throw new InputError(
      'The model has no layer that a batch norm was folded into. Use it as it is.',
    );
  }
  return layers;
}

function largestDifference(first: Tensor, second: Tensor): number {
  const others = floatsOf(second);
  const gaps = floatsOf(first).map((value, index) => Math.abs(value - at(others, index)));
  return gaps.reduce((most, gap) => Math.max(most, gap));
}

export const restoreBatchNorm = implement(restoreKind, { run });

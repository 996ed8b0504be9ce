import { floatsOf, type OnnxNode, type Tensor } from '@shiftwork/engine';
import { implement, type JobContext } from '@shiftwork/kit';
import {
  batchRows,
  Classifier,
  findFoldedLayers,
  fitData,
  measureLayers,
  predictorOf,
  readInputs,
  withBatchNormAfter,
} from '@shiftwork/learning';
import { at, InputError } from '@shiftwork/protocol';
import { loadClassifier, loadDatasets } from '../common/load';
import { modelOutput } from '../common/outputs';
import { type RestoreKind, restoreKind } from './kind';

async function run(job: JobContext<RestoreKind>) {
  const { inputs, params, device } = job;
  const { data } = await loadDatasets(job, { data: inputs.data });
  // Labels play no part, and may be of other classes than the model's.
  const unlabelled = { ...data, columns: {} };
  const classifier = await loadClassifier(job, inputs, { data: unlabelled });
  const dataset = fitData(unlabelled, classifier, job.warn);
  const layers = requireFoldedLayers(classifier);

  const reference = { dataset, batchSize: params.batchSize };
  const moments = await measureLayers(classifier, layers, reference, device);
  const model = withBatchNormAfter(classifier.model, layers, moments);
  const restored = new Classifier(
    model,
    classifier.shape,
    classifier.classes,
    classifier.trainedOn,
  );
  await job.output('model', modelOutput(restored));

  const batch = await readInputs(dataset, at(batchRows(dataset, params.batchSize), 0));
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

import { dataInput, subset } from '@shiftwork/datasets';
import { floatsOf, type OnnxNode, type Tensor } from '@shiftwork/engine';
import { implement, type JobContext } from '@shiftwork/job-runtime';
import * as ml from '@shiftwork/ml';
import { defineKind } from '@shiftwork/spec';
import { at, InputError } from '@shiftwork/util';
import { z } from 'zod';

const kind = defineKind({
  name: 'restore-batch-norm',
  description: 'Give a model back the batch norm that its export folded away.',
  execution: 'compute',
  inputs: z.strictObject({
    model: ml.modelInput.describe('A classifier whose batch norm was folded.'),
    data: dataInput.describe('Rows like those it was trained on. They need no labels.'),
  }),
  params: z.strictObject({ batchSize: ml.batchSize(100) }),
  outputs: {
    model: { type: 'model', description: 'The same function, with batch norm after each layer.' },
  },
});

type Job = JobContext<typeof kind>;

async function run(job: Job) {
  const { inputs, params } = job;
  const { data } = await ml.loadDatasets(job, { data: inputs.data });
  // Labels play no part, and may be of other classes than the model's.
  const unlabelled = { ...data, columns: {} };
  const classifier = await ml.loadClassifier(job, inputs, { data: unlabelled });
  const dataset = ml.fitData(unlabelled, classifier, job.warn);
  const layers = requireFoldedLayers(classifier);

  const norms = await ml.measureLayers(classifier, layers, dataset, job);
  const restored = ml.withNorms(classifier, norms);
  await job.output('model', ml.modelOutput(restored));

  const batch = subset(dataset, at(ml.batchRows(dataset, params.batchSize), 0));
  const before = await ml.inferLogits(job, classifier, batch);
  const after = await ml.inferLogits(job, restored, batch);
  return { layers: layers.length, largestChange: largestDifference(before, after) };
}

function requireFoldedLayers(classifier: ml.Classifier): OnnxNode[] {
  const layers = ml.findLikelyFoldedLayers(classifier);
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

export const restoreBatchNorm = implement(kind, {
  requires: ml.classifierThat(requireFoldedLayers),
  run,
});

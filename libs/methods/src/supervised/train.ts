import { dataInput } from '@shiftwork/datasets';
import { implement, type JobContext } from '@shiftwork/job-runtime';
import * as ml from '@shiftwork/ml';
import { defineKind } from '@shiftwork/spec';
import { z } from 'zod';

const kind = defineKind({
  name: 'train',
  description: 'Train or fine-tune a classifier.',
  execution: 'compute',
  inputs: z.strictObject({
    model: ml.startingModel,
    data: dataInput.describe('Labelled rows to learn from.'),
    validation: dataInput.optional().describe('Labelled rows to score after each epoch.'),
  }),
  params: z.strictObject({
    architecture: ml.architecture,
    newHead: ml.newHead,
    restoreBatchNorm: ml.restoreBatchNorm,
    ...ml.trainingOptions({ epochs: 10, batchSize: 64, optimizer: { name: 'sgd' } }),
    ...ml.regularizationOptions,
  }),
  outputs: {
    model: {
      type: 'model',
      description: 'The trained classifier; with keepBest, also best/model.',
    },
  },
  budget: 'epochs',
  check: ml.checkTraining,
});

type Job = JobContext<typeof kind>;

async function run(job: Job) {
  const { params, device } = job;
  const { model, ...data } = job.inputs;
  const { classifier: given, datasets } = await ml.loadClassification(
    job,
    { ...params, model },
    data,
  );
  const classifier = await ml.withRestoredNorms(job, given, datasets.data);

  const problem = {
    model: classifier.model,
    objective: ml.classificationObjective(classifier, params),
  };
  const fitted = await ml.fit(job, params, {
    trainer: await ml.trainerFor(device, params, problem),
    batches: ml.labelledBatches(job, params, datasets.data),
    validate: ml.validatorOf(classifier, device, datasets.validation, params.batchSize),
  });

  return ml.writeFitted(fitted, (weights, label) => {
    const trained = classifier.withWeights(weights).havingSeen(datasets.data);
    return job.output('model', ml.modelOutput(trained), label);
  });
}

export const train = implement(kind, { requires: ml.classifierThat(ml.hasWeights), run });

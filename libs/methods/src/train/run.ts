import { implement, type JobContext } from '@shiftwork/kit';
import { classificationObjective, readBatch, Trainer } from '@shiftwork/learning';
import { loadClassification } from '../common/load';
import { modelOutput } from '../common/outputs';
import { trainEpochs } from '../common/train-epochs';
import { validatorOf } from '../common/validation';
import { type TrainKind, trainKind } from './kind';

async function run(job: JobContext<TrainKind>) {
  const { inputs, params, device } = job;
  const source = { model: inputs.model, architecture: params.architecture };
  const data = { data: inputs.data, validation: inputs.validation };
  const { classifier, datasets } = await loadClassification(job, source, data);

  const objective = classificationObjective(classifier);
  const { weights, summary } = await trainEpochs(job, params, {
    trainer: new Trainer(device, classifier.model, params.optimizer, objective),
    data: datasets.data,
    readBatch,
    validate: validatorOf(classifier, device, datasets.validation),
  });

  await job.output('model', modelOutput(classifier.withWeights(weights).havingSeen(datasets.data)));
  return summary;
}

export const train = implement(trainKind, { run });

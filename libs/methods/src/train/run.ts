import type { Weights } from '@shiftwork/engine';
import { implement, type JobContext } from '@shiftwork/kit';
import { classificationObjective, NEW_HEAD, readBatch, Trainer } from '@shiftwork/learning';
import { entry, prefixKeys, type Summary } from '@shiftwork/protocol';
import { loadClassification } from '../common/load';
import { modelOutput } from '../common/outputs';
import { trainEpochs } from '../common/train-epochs';
import { trainerOptions } from '../common/trainer-options';
import { validatorOf } from '../common/validation';
import { type TrainKind, trainKind } from './kind';

async function run(job: JobContext<TrainKind>) {
  const { inputs, params, device } = job;
  const source = {
    model: inputs.model,
    architecture: params.architecture,
    newHead: params.newHead,
  };
  const data = { data: inputs.data, validation: inputs.validation };
  const { classifier, datasets } = await loadClassification(job, source, data);
  const { model } = classifier;

  const freeze = params.newHead ? [...params.freeze, `!${NEW_HEAD}`] : params.freeze;
  const options = await trainerOptions(model, { ...params, freeze });
  const objective = classificationObjective(classifier);
  const { weights, summary, best } = await trainEpochs(job, params, {
    trainer: new Trainer(device, model, params.optimizer, objective, options),
    data: datasets.data,
    readBatch,
    validate: validatorOf(classifier, device, datasets.validation),
    merit: params.keepBest && meritBy(params.keepBest),
  });

  const outputOf = (learned: Weights) =>
    modelOutput(classifier.withWeights(learned).havingSeen(datasets.data));
  await job.output('model', outputOf(weights));
  if (!best) {
    return summary;
  }
  await job.output('model', outputOf(best.weights), 'best');
  return { ...summary, ...prefixKeys('best', { ...best.summary, epoch: best.epoch }) };
}

function meritBy(score: string) {
  const direction = score === 'accuracy' ? 1 : -1;
  return (summary: Summary) => direction * entry(summary, `validation/${score}`);
}

export const train = implement(trainKind, { run });

import type { Dataset } from '@shiftwork/data';
import { type Device, numbersOf, type Tensor, type Value } from '@shiftwork/engine';
import type { Environment } from '@shiftwork/kit';
import {
  classificationObjective,
  type Classifier,
  readBatch,
  together,
  Trainer,
} from '@shiftwork/learning';
import type { Summary } from '@shiftwork/protocol';
import type { Stage, Stages } from '../../common/stages';
import { trainEpochs } from '../../common/train-epochs';
import { trainerOptions } from '../../common/trainer-options';
import { validatorOf } from '../../common/validation';
import { energyScore } from '../../detection/logit-scores';
import { RowStream } from '../row-stream';
import { mapRows } from '../rows';
import type { BadOodKind } from './kind';
import { load } from './load';
import { buildJudge, detectorObjective } from './objective';

type Job = Environment<BadOodKind>;

/** The paper's 5 epochs of 100. */
const WARMUP_SHARE = 0.05;

export interface Trained {
  classifier: Classifier;
  summary: Summary;
}

/** Every training starts from the same weights and sees the same batches. Only the outliers differ. */
export async function trainDetector(
  job: Job,
  stages: Stages,
  name: string,
  outliers?: Dataset,
): Promise<Trained> {
  const { classifier, data } = await job.once(load);
  const { weights, summary } = await stages.run(name, (stage) =>
    outliers ? trainAgainst(job, stage, outliers) : trainPlainly(job, stage),
  );
  return { classifier: classifier.withWeights(weights).havingSeen(data), summary };
}

async function trainPlainly(job: Job, stage: Stage) {
  const { params, device } = job;
  const { classifier, data, validation } = await job.once(load);
  const options = await trainerOptions(classifier.model, params);
  const objective = classificationObjective(classifier);
  return trainEpochs(stage, settingsOf(job, data), {
    trainer: new Trainer(device, classifier.model, params.optimizer, objective, options),
    data,
    readBatch,
    validate: validatorOf(classifier, device, validation),
  });
}

async function trainAgainst(job: Job, stage: Stage, outliers: Dataset) {
  const { params, device } = job;
  const { classifier, data, validation } = await job.once(load);
  const judge = buildJudge(job.random('judge'));
  const { trained = [], ...options } = await trainerOptions(classifier.model, params);
  const both = together([classifier.model, judge]);
  const objective = detectorObjective(classifier, judge, params.outlierWeight);
  const stream = new RowStream(outliers, params.augment, job.random('outliers'));
  return trainEpochs(stage, settingsOf(job, data), {
    trainer: new Trainer(device, both, params.optimizer, objective, {
      ...options,
      trained: [...trained, ...judge.parameters],
    }),
    data,
    readBatch: async (augmented, rows, _, seen) => ({
      ...(await readBatch(augmented, rows)),
      outliers: await stream.inputs(seen, rows.length),
    }),
    validate: validatorOf(classifier, device, validation),
  });
}

function settingsOf({ params }: Job, data: Dataset) {
  const steps = params.epochs * Math.ceil(data.length / (params.batchSize * params.accumulate));
  const warmupSteps = Math.floor(WARMUP_SHARE * steps);
  return { ...params, schedule: params.schedule ?? { name: 'cosine' as const, warmupSteps } };
}

/** The energy score of each row of a data set. */
export function scorerOf(classifier: Classifier, device: Device) {
  const score = device.compile<Tensor, Value>((inputs) => energyScore(classifier.logits(inputs)));
  return async (dataset: Dataset) => numbersOf(await mapRows(dataset, score));
}

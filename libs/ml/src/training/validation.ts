import { type Dataset, labelsOf, requireColumn } from '@shiftwork/datasets';
import {
  type AnyTensor,
  type Anywhere,
  type Device,
  numberOf,
  storedStatistics,
  type Value,
  type Weights,
} from '@shiftwork/engine';
import type { Context } from '@shiftwork/job-runtime';
import type { Summary } from '@shiftwork/spec';
import { prefixKeys } from '@shiftwork/util';
import { Loader } from '../batches/loader';
import { infer, type Pass } from '../inference/infer';
import { scoresOf, tallyLogits } from '../metrics/classification';
import type { Classifier } from '../models/classifier';
import { compileLogits } from '../models/predict';
import { type BatchRequest, datasetBatches, type PendingBatch } from './batches';
import type { Objective } from './trainer';

export type Validator = (weights: Anywhere<Weights>) => Promise<Summary>;

/** Scores weights as they are trained, with stored batch-norm statistics. Without data, it gives nothing. */
export function validatorOf(
  classifier: Classifier,
  device: Device,
  data?: Dataset,
  batchSize = 100,
): Validator {
  if (!data) {
    return () => Promise.resolve({});
  }
  requireColumn(data, 'class');
  const forward = compileLogits(device, classifier);
  const loader = new Loader(device);
  return (given) =>
    device.scope(async () => {
      const weights = device.upload(given);
      const predict = (inputs: AnyTensor) => forward(inputs, weights);
      const logits = await infer({ device, params: { batchSize } }, data, predict, loader);
      return prefixKeys('validation', scoresOf(tallyLogits(logits, labelsOf(data))));
    });
}

/** Scores weights by their objective, always on the same batches. Without data, it gives nothing. */
export function lossValidator<Inputs>(
  job: Context & Pass,
  objective: Objective<Inputs>,
  data: Dataset | undefined,
  read: (request: BatchRequest) => ReturnType<PendingBatch<Inputs>['read']>,
): Validator {
  if (!data) {
    return () => Promise.resolve({});
  }
  const { device } = job;
  const lossOf = device.program<[Inputs, Weights], Value>(
    ([inputs, weights]) =>
      objective(inputs, { weights, batchNorm: storedStatistics, auxiliary: {} }).loss,
  );
  const inOrder = { batchSize: job.params.batchSize, shuffle: false };
  const batches = datasetBatches<Inputs>(job, inOrder, data, read).of(0);
  return async (weights) => {
    let total = 0;
    for (const batch of batches) {
      const compute = async () =>
        device.read(lossOf.run([await batch.read(), weights] as [Inputs, Weights]));
      total += batch.rows * numberOf(await device.scope(compute));
    }
    return { 'validation/loss': total / data.length };
  };
}

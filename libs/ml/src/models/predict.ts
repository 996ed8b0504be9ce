import type { Dataset } from '@shiftwork/datasets';
import type { Device, Tensor, Value, WeightValues } from '@shiftwork/engine';
import { inTurn } from '@shiftwork/util';
import { batchRows, readInputs } from '../batches/batches';
import { jit } from '../functional/jit';
import { inferOnce, type Pass } from '../inference/infer';
import { predictionsOn } from '../metrics/classification';
import type { Classifier } from './classifier';

/** The classifier's logits, under its own weights or under some that are given with each batch. */
export function compileLogits(device: Device, classifier: Classifier) {
  return jit(device, (inputs: Value, weights?: WeightValues) =>
    classifier.logits(inputs, { weights }),
  );
}

export function inferLogits(pass: Pass, classifier: Classifier, dataset: Dataset): Promise<Tensor> {
  return inferOnce(pass, dataset, (inputs) => classifier.logits(inputs));
}

export async function inferPredictions(pass: Pass, classifier: Classifier, dataset: Dataset) {
  return predictionsOn(dataset, await inferLogits(pass, classifier, dataset));
}

/** From a batch of inputs to its logits, both on the host. It may learn as it goes. */
export type Predictor = (inputs: Tensor) => Promise<Tensor>;

export function predictorOf(classifier: Classifier, device: Device): Predictor {
  const forward = compileLogits(device, classifier);
  return (inputs) => device.scope(() => device.read(forward(inputs)));
}

/** Predicts a data set batch by batch, in its order. */
export async function predictAll(predict: Predictor, dataset: Dataset, batchSize: number) {
  const batches = await inTurn(batchRows(dataset, batchSize), async (rows) =>
    predictionsOn(dataset, await predict(await readInputs(dataset, rows)), rows),
  );
  return batches.flat();
}

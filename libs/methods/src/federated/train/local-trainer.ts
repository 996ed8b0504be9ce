import {
  add,
  type Device,
  isStatistic,
  mul,
  square,
  sub,
  sum,
  type Weights,
} from '@shiftwork/engine';
import {
  type Batch,
  classificationObjective,
  type Classifier,
  type Objective,
  type OptimizerChoice,
  Trainer,
} from '@shiftwork/learning';
import { entry } from '@shiftwork/protocol';

export interface LocalBatch extends Batch {
  /** The global weights of this round. */
  anchor: Weights;
}

/** A client's trainer: cross-entropy, and FedProx's penalty where `proximity` is above zero. */
export function localTrainer(
  classifier: Classifier,
  device: Device,
  optimizer: OptimizerChoice,
  proximity: number,
): Trainer<LocalBatch> {
  const { model } = classifier;
  const classify = classificationObjective(classifier);
  const trained = model.parameters.filter((parameter) => !isStatistic(parameter));
  const proximal: Objective<LocalBatch> = (batch, pass) => {
    const { loss, watched } = classify(batch, pass);
    const distances = trained.map(({ name }) =>
      sum(square(sub(entry(pass.weights, name), entry(batch.anchor, name)))),
    );
    return { loss: add(loss, mul(proximity / 2, distances.reduce(add))), watched };
  };
  return new Trainer<LocalBatch>(device, model, optimizer, proximity > 0 ? proximal : classify);
}

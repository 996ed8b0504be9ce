import { type Dataset, requireColumn } from '@shiftwork/data';
import type { Device, Tensor, Value, Weights } from '@shiftwork/engine';
import { type Classifier, predictAll, scoresOf, tally } from '@shiftwork/learning';
import { InputError, prefixKeys, type Summary } from '@shiftwork/protocol';

const BATCH_SIZE = 100;

export type Validator = (weights: Weights) => Promise<Summary>;

/** Scores weights as they are trained, with stored batch-norm statistics. Without data, it gives nothing. */
export function validatorOf(classifier: Classifier, device: Device, data?: Dataset): Validator {
  if (!data) {
    return () => Promise.resolve({});
  }
  requireColumn(data, 'class');
  const forward = device.compile<{ inputs: Tensor; weights: Weights }, Value>(
    ({ inputs, weights }) => classifier.logits(inputs, { weights }),
  );
  return async (weights) => {
    const predictions = await predictAll(
      (inputs) => forward({ inputs, weights }),
      data,
      BATCH_SIZE,
    );
    return prefixKeys('validation', scoresOf(tally(predictions)));
  };
}

/** `when` completes the sentence, as in "at step 12". */
export function requireFiniteLoss(loss: number | undefined, when: string): void {
  if (!Number.isFinite(loss)) {
    throw new InputError(`The loss became ${loss} ${when}. Lower the learning rate.`);
  }
}

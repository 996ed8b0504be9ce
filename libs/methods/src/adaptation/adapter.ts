import { type Device, EXPORT_KEEPING_BATCH_NORM } from '@shiftwork/engine';
import type { Classifier, Predictor } from '@shiftwork/learning';
import { InputError, methodDefiner } from '@shiftwork/protocol';

/** A way to adapt a classifier at test time, without labels. */
export interface Adapter {
  /** A predictor for one stream of batches. It remembers nothing of other streams. */
  begin(): Predictor;
}

export interface AdapterContext {
  classifier: Classifier;
  device: Device;
}

export const defineAdapter = methodDefiner<AdapterContext, Adapter>();

/** A method cannot work on the given model. */
export class UnsuitableError extends InputError {
  override readonly name = 'UnsuitableError';
}

export const KEEP_BATCH_NORM =
  'Exporters fold batch norm into convolutions unless told not to. To keep it, use ' +
  `${EXPORT_KEEPING_BATCH_NORM}. Or put it back with a "restore-batch-norm" job.`;

export function requireBatchNorm({ model }: Classifier): void {
  if (!model.hasBatchNorm) {
    throw new UnsuitableError(`It needs batch norm, and the model has none. ${KEEP_BATCH_NORM}`);
  }
}

/** An adapter that carries nothing from batch to batch. */
export function memoryless(predict: Predictor): Adapter {
  return { begin: () => predict };
}

import type { Dataset } from '@shiftwork/data';
import { type Classifier, readBatch } from '@shiftwork/learning';
import { divergence } from '../../common/divergence';
import type { Form } from './form';
import { classificationLoss } from './losses';

/** Cross-entropy on the labels, and the teacher's class probabilities as soft targets. */
export function classifierForm(classifier: Classifier, data: Dataset, smoothing: number): Form {
  const { model } = classifier;
  return {
    parameters: model.parameters,
    original: model.weights(),
    data,
    read: async (images, rows) => ({ ...(await readBatch(images, rows)), texts: [] }),
    encode: ({ inputs }, weights) => classifier.logits(inputs, { weights }),
    fit: (logits, labels) => classificationLoss(logits, labels, smoothing),
    distil: divergence,
  };
}

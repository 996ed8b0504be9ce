import {
  type BatchNormMode,
  batchStatistics,
  blend,
  currentStatistics,
  normalizeWith,
  type Tensor,
  type Value,
} from '@shiftwork/engine';
import { nonNegativeNumber } from '@shiftwork/protocol';
import { defineAdapter, memoryless, requireBatchNorm } from './adapter';

/** "Improving robustness against common corruptions by covariate shift adaptation" */
export const bnAdapt = defineAdapter({
  name: 'bn-adapt',
  description: "Batch norm normalises with the batch's statistics.",
  options: {
    priorStrength: nonNegativeNumber
      .default(0)
      .describe('How many rows the stored statistics count for, beside those of the batch.'),
  },
  create({ priorStrength }, { classifier, device }) {
    requireBatchNorm(classifier);
    const adapted = (inputs: Value) => {
      const storedShare = priorStrength / (priorStrength + inputs.dimension(0));
      const batchNorm = storedShare > 0 ? blendedStatistics(storedShare) : currentStatistics;
      return classifier.logits(inputs, { batchNorm });
    };
    return memoryless(device.compile<Tensor, Value>(adapted));
  },
});

function blendedStatistics(storedShare: number): BatchNormMode {
  return (input, layer) => {
    const current = batchStatistics(input);
    const mean = blend(current.mean, layer.stored.mean, storedShare);
    const variance = blend(current.variance, layer.stored.variance, storedShare);
    return normalizeWith(input, { mean, variance }, layer);
  };
}

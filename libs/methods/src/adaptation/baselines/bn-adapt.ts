import { batchStatistics, currentStatistics } from '@shiftwork/engine';
import { fraction, nonNegativeNumber } from '@shiftwork/protocol';
import { defineAdapter, requireBatchNorm } from '../adapter';
import { blended, type Estimator, normalizingWith, ofBatch, settling } from '../parts/statistics';
import { memoryless, viewerOf } from '../parts/views';

/** "Improving robustness against common corruptions by covariate shift adaptation" */
export const bnAdapt = defineAdapter({
  name: 'bn-adapt',
  description: "Batch norm normalises with the batch's statistics.",
  options: {
    priorStrength: nonNegativeNumber
      .default(0)
      .describe('How many rows the stored statistics count for, beside those of the batch.'),
    batchShare: fraction
      .default(1)
      .describe("The batch's part in the statistics, whatever its size. The rest is stored."),
  },
  create({ priorStrength, batchShare }, context) {
    requireBatchNorm(context.classifier);
    const withPrior: Estimator = (input, layer) => {
      const rows = input.dimension(0);
      return blended(batchStatistics, (batchShare * rows) / (priorStrength + rows))(input, layer);
    };
    const isPlain = priorStrength === 0 && batchShare === 1;
    const settle = settling(context, isPlain ? ofBatch : withPrior);
    return {
      ...memoryless(viewerOf(context, isPlain ? currentStatistics : normalizingWith(withPrior))),
      adapted: (_, recent) => settle({ inputs: recent, weights: {} }),
    };
  },
});

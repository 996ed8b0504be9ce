import { batchStatistics, type Tensor, type Weights, type WeightValues } from '@shiftwork/engine';
import { fraction } from '@shiftwork/protocol';
import { type Adapter, defineAdapter, requireBatchNorm } from '../adapter';
import { compileOn } from '../parts/compile';
import { blended, normalizingWith, storedOf } from '../parts/statistics';
import { viewOf } from '../parts/views';

export const batchShare = fraction
  .default(0.05)
  .describe("A batch's part in the running statistics.");

/** RoTTA's normalisation, without its training. */
export const robustBn = defineAdapter({
  name: 'robust-bn',
  description: 'Batch norm normalises with running statistics that follow the stream slowly.',
  options: { batchShare },
  create(options, { classifier, device }): Adapter<Weights> {
    requireBatchNorm(classifier);
    const pass = compileOn<[Tensor, Weights]>(device)(([inputs, weights]) => {
      const moved: WeightValues = {};
      const batchNorm = normalizingWith(blended(batchStatistics, options.batchShare), moved);
      return { view: viewOf(classifier, inputs, { weights, batchNorm }), moved };
    });
    return {
      start: () => storedOf(classifier),
      adapted: (statistics) => Promise.resolve(statistics),
      async step(statistics, { inputs }) {
        const { view, moved } = await pass([inputs, statistics]);
        return { state: moved, view, logits: view.logits };
      },
    };
  },
});

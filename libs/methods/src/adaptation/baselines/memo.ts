import {
  floatsOf,
  gradient,
  storedStatistics,
  sum,
  type Tensor,
  type Weights,
} from '@shiftwork/engine';
import { entropy } from '@shiftwork/learning';
import { at, range } from '@shiftwork/protocol';
import { type Adapter, type Batch, defineAdapter, type View } from '../adapter';
import { augmentationOf, copyCount } from '../parts/augmentation';
import { compileOn } from '../parts/compile';
import { meanPrediction } from '../parts/rows';
import { splitRows, stackRows } from '../parts/stacking';
import { Student } from '../parts/student';
import { trainingOptions } from '../parts/trained';

/** "MEMO: Test Time Robustness via Adaptation and Augmentation" */
export const memo = defineAdapter({
  name: 'memo',
  description: 'For each row alone, one step makes augmented copies agree. Then it is forgotten.',
  options: {
    ...trainingOptions('all', { name: 'sgd', lr: 0.005, momentum: 0 }),
    copies: copyCount.default(16).describe('Augmented copies of each row.'),
  },
  create(options, context): Adapter<null> {
    const { shape } = context.classifier;
    const student = new Student(context, options, { batchNorm: storedStatistics });
    const augment = augmentationOf(context);
    const examine = compileOn<[Tensor, Weights]>(context.device)(([copies, weights]) => {
      const { logits } = student.view(copies, weights);
      return gradient(sum(entropy(meanPrediction(logits))), weights);
    });

    async function adaptTo(alone: Batch): Promise<View> {
      const copies: Float32Array[] = [];
      for (const copy of range(options.copies)) {
        copies.push(floatsOf(await augment(alone.inputs, alone.random.fork('copy', copy))));
      }
      const gradients = await examine([stackRows(copies, shape), student.source]);
      const { weights } = await student.descend(student.start(), gradients, alone);
      return student.see(alone.inputs, weights);
    }

    return {
      start: () => null,
      async step(state, { inputs, random }) {
        const views: View[] = [];
        for (const [row, values] of splitRows(inputs).entries()) {
          const alone = { inputs: stackRows([values], shape), random: random.fork(row) };
          views.push(await adaptTo(alone));
        }
        const view = { logits: joined(views, 'logits'), features: joined(views, 'features') };
        return { state, view, logits: view.logits };
      },
    };
  },
});

function joined(views: View[], part: keyof View): Tensor {
  const rows = views.map((view) => floatsOf(view[part]));
  return stackRows(rows, at(views, 0)[part].shape.slice(1));
}

import { fraction } from '@shiftwork/protocol';
import { defineAdapter } from '../adapter';
import { confidentRows } from '../parts/filters';
import { hardTargets, softCrossEntropy } from '../parts/rows';
import { selfTraining } from '../parts/self-training';
import { Student } from '../parts/student';
import { trainingOptions } from '../parts/trained';

export const pseudoLabel = defineAdapter({
  name: 'pseudo-label',
  description: "Takes the model's confident predictions as labels, and learns from them.",
  options: {
    ...trainingOptions('norms'),
    threshold: fraction.default(0.9).describe('The confidence that a row must exceed.'),
  },
  create: (options, context) =>
    selfTraining(context, new Student(context, options), {
      loss: ({ logits, classWeights }) =>
        softCrossEntropy(hardTargets(logits), logits, classWeights),
      filters: [confidentRows(options.threshold)],
    }),
});

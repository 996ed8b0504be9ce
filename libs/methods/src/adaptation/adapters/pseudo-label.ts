import { hardTargets, softCrossEntropy } from '@shiftwork/ml';
import { fraction } from '@shiftwork/spec';
import { defineAdapter } from '../parts/adapter';
import { confidentRows } from '../parts/filters';
import { learnerOptions, OnlineModel } from '../parts/online-model';
import { selfTraining } from './tent';

export const pseudoLabel = defineAdapter({
  name: 'pseudo-label',
  description: "Takes the model's confident predictions as labels, and learns from them.",
  paper: {
    title:
      'Pseudo-Label: The Simple and Efficient Semi-Supervised Learning Method for Deep Neural Networks',
  },
  options: {
    ...learnerOptions('norms'),
    threshold: fraction.default(0.9).describe('The confidence that a row must exceed.'),
  },
  create: (options, context) =>
    selfTraining(new OnlineModel(context, options), {
      loss: ({ logits, classWeights }) =>
        softCrossEntropy(logits, hardTargets(logits), classWeights),
      filters: [confidentRows(options.threshold)],
    }),
});

import { neg, sum } from '@shiftwork/engine';
import { entropy } from '@shiftwork/learning';
import { defineAdapter } from '../adapter';
import { meanPrediction } from '../parts/rows';
import { selfTraining } from '../parts/self-training';
import { Student } from '../parts/student';
import { trainingOptions } from '../parts/trained';

/** "Do We Really Need to Access the Source Data?", without its pseudo-label term. */
export const shot = defineAdapter({
  name: 'shot',
  description: 'Trains all but the last layer to be sure of each row, yet to use every class.',
  options: trainingOptions('body', { name: 'sgd', lr: 0.001 }),
  create: (options, context) =>
    selfTraining(context, new Student(context, options), {
      batchLoss: ({ logits }) => neg(sum(entropy(meanPrediction(logits)))),
    }),
});

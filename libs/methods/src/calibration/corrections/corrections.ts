import { family } from '@shiftwork/protocol';
import { fitTemperature } from '../temperature';
import { defineCorrection } from './correction';
import { crossEntropy, halving, labelFree, meanLogit, supervised } from './offsets';

const temperature = defineCorrection({
  name: 'temperature',
  description: 'Divides the logits by the number with the least negative log-likelihood.',
  options: {},
  create: async (_, context) => ({
    temperature: await fitTemperature(context, context.logits, context.labels()),
  }),
});

export const corrections = family([
  temperature,
  supervised,
  labelFree,
  crossEntropy,
  halving,
  meanLogit,
]);

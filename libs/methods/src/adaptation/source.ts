import { predictorOf } from '@shiftwork/learning';
import { defineAdapter, memoryless } from './adapter';

export const source = defineAdapter({
  name: 'source',
  description: 'The model as it is.',
  options: {},
  create: (_, { classifier, device }) => memoryless(predictorOf(classifier, device)),
});

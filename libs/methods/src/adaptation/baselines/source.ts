import { storedStatistics } from '@shiftwork/engine';
import { defineAdapter } from '../adapter';
import { memoryless, viewerOf } from '../parts/views';

export const source = defineAdapter({
  name: 'source',
  description: 'The model as it is.',
  options: {},
  create: (_, context) => memoryless(viewerOf(context, storedStatistics)),
});

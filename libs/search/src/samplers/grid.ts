import { defineSampler } from './sampler';

export const grid = defineSampler({
  name: 'grid',
  description: 'Every combination, with the last field changing fastest.',
  options: {},
  create: (_, { space }) => ({
    isAdaptive: false,
    suggest: (trial) => [space.gridPosition(trial)],
  }),
});

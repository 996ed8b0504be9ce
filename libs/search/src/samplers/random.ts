import { defineSampler } from './sampler';

export const random = defineSampler({
  name: 'random',
  description: 'Independent draws.',
  options: {},
  create: (_, { space, random }) => ({
    isAdaptive: false,
    suggest: (trial) => [space.draw(random.fork('random', trial))],
  }),
});

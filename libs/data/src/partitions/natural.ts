import { groupsOf } from '../dataset';
import { clientsFrom } from './clients';
import { equalShares } from './iid';
import { clients, definePartition, withinDomains } from './partition';

export const natural = definePartition({
  name: 'natural',
  description: 'The clients that the data names.',
  options: { withinDomains },
  create: (_, { dataset }) => clientsFrom(dataset, groupsOf(dataset, 'client')),
});

export const auto = definePartition({
  name: 'auto',
  description: 'The clients that the data names, or else equal shares.',
  options: { clients, withinDomains },
  create(options, { dataset, random }) {
    if (dataset.columns.client) {
      return clientsFrom(dataset, groupsOf(dataset, 'client'));
    }
    return equalShares(dataset, options.clients, random);
  },
});

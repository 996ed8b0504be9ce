import { count } from '@shiftwork/protocol';
import { defineAdapter } from '../adapter';
import { layersOf } from '../parts/trained';
import { around, type Hosts } from '../parts/wrapping';

/** "RDumb: A simple approach that questions our progress in continual test-time adaptation" */
export const rdumb = (hosts: Hosts) =>
  defineAdapter({
    name: 'rdumb',
    description: 'Starts its host afresh at fixed intervals.',
    options: {
      host: hosts.option('eta'),
      resetEvery: count.default(1000).describe('Batches between two resets.'),
    },
    create(options, context) {
      const host = hosts.create(options.host, context);
      const reset = { share: 1, layers: layersOf(host.learner?.trained ?? []).length };
      return around(host, { batches: 0 }, async (state, batch) => {
        const step = await host.step(state.host, batch);
        const batches = state.batches + 1;
        return batches < options.resetEvery
          ? { ...step, state: { host: step.state, batches } }
          : { ...step, state: { host: host.start(), batches: 0 }, reset };
      });
    },
  });

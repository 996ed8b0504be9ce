import fc from 'fast-check';
import { expect, it } from 'vitest';
import { findHeir } from '../src';
import { job, policy, Simulation, worker } from './simulation';

const mostly = (usual, other) => fc.constantFrom(usual, usual, usual, usual, usual, other);

const fields = fc.record({
  project: mostly('lab', 'clinic'),
  owner: mostly('first', 'second'),
  priority: mostly(0, 1),
  threads: mostly(1, 2),
  gpus: mostly(0, 0.5),
  kind: mostly('train', 'command'),
});

it("names an heir only where a whole pass would give it the ended job's slot", () => {
  let heirs = 0;
  const queues = fc.array(fields, { minLength: 1, maxLength: 3 });
  const property = fc.property(queues, mostly(null, 0), (queue, threads) => {
    const ending = job('ending', { ticks: 2 });
    const cluster = new Simulation([worker('only', 1)]).submit(ending).tick();
    cluster.projects.lab = policy({ quota: { threads } });
    cluster.submit(...queue.map((given, index) => job(`waiting ${index}`, given))).tick();
    const heir = findHeir(ending, cluster.waiting, cluster.projects.lab);
    if (heir) {
      heirs += 1;
      expect(cluster.tick().running).toEqual([heir.job]);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
  expect(heirs).toBeGreaterThan(10);
});

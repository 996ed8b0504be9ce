import { expect, test } from 'vitest';
import { Affinity } from '../src/fan-out/affinity';

test('an item is cheapest where it alone is known, and runners that have left do not count', () => {
  const affinity = new Affinity();
  affinity.record('mine', 'here');
  affinity.record('theirs', 'helper');
  affinity.record('shared', 'here');
  affinity.record('shared', 'helper');
  affinity.record('orphan', 'departed');
  const items = ['mine', 'theirs', 'shared', 'orphan', 'new', { an: 'object' }];
  expect(items.map((item) => affinity.cost(item, 'here', ['helper']))).toEqual([-1, 1, 0, 0, 0, 0]);
});

import { Device, filled } from '@shiftwork/engine';
import { range } from '@shiftwork/util';
import { expect, it } from 'vitest';
import { DirectionCache } from '../../src/federated/atp/atp';
import { model, run, sources } from '../reference';

it.each([
  [0, 12],
  [100_000, 8],
  [1_000_000, 4],
])('with %i bytes, three rounds over four batches compute %i directions', async (bytes, wanted) => {
  let computed = 0;
  const directionAndLossOf = () => ({ directions: { weight: filled([10_000], computed++) } });
  const cache = new DirectionCache(new Device(), { directionAndLossOf }, bytes);
  const data = {
    shape: [1],
    columns: { class: { names: ['a'], codes: [0, 0] } },
    read: async (rows) => new Float32Array(rows),
  };
  for (const step of range(12)) {
    await cache.get(step % 2, data, [(step >> 1) % 2]);
  }
  expect(computed).toBe(wanted);
});

it('changes no bit of the rates, whether it is off, full or roomy', async () => {
  const ratesWith = async (directionCache) => {
    const params = { rounds: 3, localEpochs: 2, batchSize: 4, baselines: [], directionCache };
    const { outputs } = await run({ kind: 'federated.atp', inputs: { model, sources }, params });
    return outputs.rates.toString();
  };
  const uncached = await ratesWith(0);
  expect(await ratesWith('30KiB')).toBe(uncached);
  expect(await ratesWith('1GiB')).toBe(uncached);
});

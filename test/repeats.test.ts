import { afterAll, beforeAll, expect, it } from 'vitest';
import { script, Stack } from './support/stack';

let stack: Stack;
beforeAll(async () => void (stack = await Stack.embedded(2)));
afterAll(() => stack?.stop());

const bytes = (text) =>
  async function* () {
    yield Buffer.from(text);
  };

it('retries a job once for each key, even if it has failed again since', async () => {
  const { client } = stack;
  const { id } = await stack.run(script('process.exit(1)'));
  const key = { idempotencyKey: 'retry' };
  await Promise.all([client.retry(id, key), client.retry(id, key)]);
  await client.wait(id);
  await client.retry(id, key);
  expect((await client.wait(id)).attempts).toHaveLength(2);
});

it('extends a job once for each key, and refuses the key for another request', async () => {
  const { client } = stack;
  const space = { 'params.env.X': { min: 0.5, max: 1 } };
  const params = { job: script(''), space, search: 'random', trials: 1 };
  const { id } = await stack.run({ kind: 'sweep', params });
  const key = { idempotencyKey: 'extend' };
  await Promise.all([client.extend(id, 1, key), client.extend(id, 1, key)]);
  expect((await client.wait(id)).spec.params.trials).toBe(2);
  await expect(client.extend(id, 5, key)).rejects.toThrow(/used for another request/);
});

it('does not let a repeated upload overtake a newer version', async () => {
  const { client } = stack;
  const key = { idempotencyKey: 'upload' };
  await client.upload({ name: 'notes' }, bytes('old'), key);
  await client.upload({ name: 'notes' }, bytes('new'));
  expect((await client.upload({ name: 'notes' }, bytes('old'), key)).version).toBe(1);
  const { items } = await client.artifacts({ name: 'notes' });
  expect(items.map(({ ref }) => ref)).toEqual(['artifact:notes@2', 'artifact:notes@1']);
});

it('finds a job by any start of its id, and the newest of a name', async () => {
  const { client } = stack;
  const older = await stack.submit(script('', { name: 'twin' }));
  const newer = await stack.submit(script('', { name: 'twin' }));
  for (const length of [6, 8, 9, 10, 35, 36]) {
    expect((await client.find(older.id.slice(0, length))).id).toBe(older.id);
  }
  expect((await client.find('twin')).id).toBe(newer.id);
  await expect(client.find('twin', { unique: true })).rejects.toThrow(older.id);
  await expect(client.find('')).rejects.toThrow(/No job has the name or id/);
});

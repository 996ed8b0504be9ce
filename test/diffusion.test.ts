import { afterAll, beforeAll, expect, it } from 'vitest';
import { untilDone } from './support/federated';
import { Stack } from './support/stack';
import { until } from './support/waiting';

const data = { from: 'builtin:fashion-mnist-sample', range: [0, 192] };

let stack: Stack;
beforeAll(async () => void (stack = await Stack.embedded(0)));
afterAll(() => stack.stop());

it('purifies to the same bits on one worker, and on two with a pause', async () => {
  await stack.addWorker('first');
  const architecture = { name: 'mixture', rank: 8 };
  const fitted = await stack.run({
    kind: 'diffusion.train',
    inputs: { data },
    params: { architecture },
  });
  const spec = {
    kind: 'diffusion.codebook',
    inputs: { denoiser: `job:${fitted.id}/denoiser`, data },
    params: { mode: 'purify', method: 'eddcm', batchSize: 8 },
  };
  const { summary, outputs } = await stack.run(spec);

  await stack.addWorker('second');
  const { id } = await stack.submit(spec);
  await untilDone(stack, id, 1);
  const { progress } = await stack.client.pause(id);
  expect(progress).toMatchObject({ total: 19_200, unit: 'denoiser passes' });
  expect(progress.secondsLeft).toBeGreaterThan(0);
  await until(async () => (await stack.client.job(id)).attempts[0].status === 'stopped');
  await stack.client.resume(id);

  const job = await stack.client.wait(id);
  expect(job).toMatchObject({ status: 'succeeded', summary, outputs });
  const workers = job.attempts.flatMap(({ tasks }) => Object.keys(tasks));
  expect(new Set(workers)).toEqual(new Set(['first', 'second']));
});

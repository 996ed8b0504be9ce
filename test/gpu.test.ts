import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import { HAS_LAVAPIPE } from './support/lavapipe';
import { Stack } from './support/stack';

const rows = (start, end) => ({ from: 'builtin:fashion-mnist-sample', range: [start, end] });
const GPU = { resources: { gpus: 1 } };

const training = {
  kind: 'train',
  inputs: { data: rows(0, 32), validation: rows(32, 48) },
  params: { architecture: 'shallow-cnn', epochs: 2, batchSize: 16, optimizer: 'sgd' },
};

const atp = (model) => ({
  kind: 'federated.atp',
  inputs: { model: `job:${model.id}/model`, sources: rows(48, 80), targets: rows(80, 112) },
  params: {
    partition: { name: 'iid', clients: 2 },
    rounds: 2,
    cohort: 'all',
    batchSize: 8,
    lr: 1,
    baselines: ['source'],
  },
});

let stack: Stack;
beforeAll(async () => {
  stack = await Stack.embedded(0);
});
afterEach(() => stack.removeWorkers());
afterAll(() => stack.stop());

function expectSameScores(onGpu, onCpu) {
  expect(onGpu.error).toBeNull();
  expect(onGpu.attempts[0].device).toMatch(/^webgpu:0/);
  expect(onCpu.attempts[0].device).toMatch(/^cpu/);
  const closeScores = Object.entries(onCpu.summary).map(([key, value]) => [
    key,
    expect.closeTo(value, 3),
  ]);
  expect(onGpu.summary).toEqual(Object.fromEntries(closeScores));
  // The same bits would mean the same kernels.
  expect(onGpu.summary).not.toEqual(onCpu.summary);
}

async function ratesOf(job) {
  const file = await (await stack.fetch(`/v1/jobs/${job.id}/outputs/rates`)).json();
  return file.modules.map(({ rate }) => rate);
}

describe.skipIf(!HAS_LAVAPIPE)('a worker on WebGPU', () => {
  test('trains, and learns ATP rates, as the CPU does', async () => {
    await stack.addWorker('gpu', ['--slots', '1', '--gpus', 'webgpu']);
    const model = await stack.run(training);
    expectSameScores(await stack.run({ ...training, ...GPU }), model);

    const onCpu = await stack.run(atp(model));
    const onGpu = await stack.run({ ...atp(model), ...GPU });
    expectSameScores(onGpu, onCpu);
    const rates = await ratesOf(onCpu);
    expect(Math.max(...rates.map(Math.abs))).toBeGreaterThan(1e-3);
    expect(await ratesOf(onGpu)).toEqual(rates.map((rate) => expect.closeTo(rate, 5)));
  });
});

test.skipIf(process.platform !== 'linux')('a job fails when its GPU cannot start', async () => {
  const noDriver = { VK_ICD_FILENAMES: '/dev/null', VK_DRIVER_FILES: '/dev/null' };
  await stack.addWorker('broken', ['--slots', '1', '--gpus', 'webgpu'], noDriver);
  const job = await stack.run({ ...training, ...GPU, retries: 0 });
  expect(job.status).toBe('failed');
  expect(job.error.message).toMatch(/webgpu:0 cannot be used.*Vulkan driver/);
});

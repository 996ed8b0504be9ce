import { until } from './waiting';
import type { Stack } from './stack';

const data = { from: 'builtin:fashion-mnist-sample', range: [0, 1200] };
const shift = { name: 'label', sources: 8, targets: 2, holdout: 0.5 };

export const globalModelSpec = {
  kind: 'federated.train',
  inputs: { data },
  params: { architecture: 'shallow-cnn', shift, rounds: 1, optimizer: { lr: 0.1 } },
};

export function ratesSpec(globalJob: string, rounds: number) {
  return {
    kind: 'federated.atp',
    inputs: { model: `job:${globalJob}/model`, data },
    params: { shift, rounds, cohort: 6, baselines: ['source'] },
  };
}

export async function curveOf(stack: Stack, job: string, key: string) {
  const { items } = await stack.client.metrics(job, { key: [key] });
  return items.map(({ step, value }) => [step, value]);
}

export function untilDone(stack: Stack, job: string, done: number) {
  return until(async () => (await stack.client.job(job)).progress?.done >= done);
}

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { uploadInputs } from '@shiftwork/client';
import { readDocument, setPath } from '@shiftwork/spec';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { childrenOf } from './support/jobs';
import { ROOT } from './support/processes';
import { findProgram } from './support/programs';
import { script, Stack } from './support/stack';

let stack: Stack;
beforeAll(async () => {
  stack = await Stack.embedded(2);
});
afterAll(() => stack?.stop());

const search = { name: 'pbt', population: 2, generations: 3 };

async function schedulesOf({ id }) {
  const { columns, rows } = await (await stack.client.output(id, 'schedules')).json();
  return rows.map((row) => Object.fromEntries(columns.map((name, index) => [name, row[index]])));
}

it("carries a script's state from one generation to the next, and from member to member", async () => {
  const job = script(`
    const { done, sum } = fs.existsSync('state') ? JSON.parse(fs.readFileSync('state')) : { done: 0, sum: 0 };
    const state = { done: Number(env.STEPS), sum: sum + (env.STEPS - done) * env.RATE };
    fs.writeFileSync('state', JSON.stringify(state));
    fs.appendFileSync(env.SHIFTWORK_METRICS, JSON.stringify({ reward: state.sum }));`);
  const sweep = await stack.run({
    kind: 'sweep',
    params: {
      job: { ...job, params: { ...job.params, env: { STEPS: 6 } } },
      space: { 'params.env.RATE': { min: 1, max: 1000 } },
      search: { ...search, budget: 'params.env.STEPS' },
      objective: { metric: 'reward' },
    },
  });
  expect([sweep.status, sweep.warnings]).toEqual(['succeeded', []]);
  const schedules = await schedulesOf(sweep);
  expect(schedules).toHaveLength(6);
  for (const line of [schedules.slice(0, 3), schedules.slice(3)]) {
    const total = line.reduce((sum, row) => sum + 2 * row['params.env.RATE'], 0);
    expect(line[2].objective).toBe(total);
  }
  expect(schedules[1].trial).toBe(schedules[4].trial);
});

it.skipIf(!findProgram('python3'))("trains each of the example's epochs once", async () => {
  const folder = join(ROOT, 'examples/scripts/population');
  const written = readDocument(readFileSync(join(folder, 'sweep.yaml'), 'utf8'));
  const spec = setPath(written, 'params.search.population', 2);
  const sweep = await stack.run(await uploadInputs(stack.client, spec, folder));
  expect([sweep.status, sweep.warnings]).toEqual(['succeeded', []]);
  const members = await childrenOf(stack, sweep.id);
  const curves = await Promise.all(members.map(({ id }) => stack.client.metrics(id)));
  const epochs = curves.map(({ items }) => items.map(({ step }) => step).join());
  expect(epochs.sort()).toEqual(['0,1,2,3', '4,5,6,7', '8,9,10,11'].flatMap((one) => [one, one]));
});

it('gives a member that never changes the model of one unbroken training', async () => {
  const data = { from: 'builtin:fashion-mnist-sample', range: [0, 64] };
  const params = { architecture: { name: 'mlp', hidden: 8 }, epochs: 3 };
  const job = { kind: 'train', inputs: { data }, params };
  const space = { 'params.optimizer.lr': [0.01] };
  const sweep = await stack.run({
    kind: 'sweep',
    params: { job, space, search, objective: { metric: 'train/loss' } },
  });
  const members = await childrenOf(stack, sweep.id);
  const best = members.find(
    ({ outputs }) => outputs.model.sha256 === sweep.outputs['best/model'].sha256,
  );
  const whole = await stack.run({
    ...job,
    resources: { threads: best.granted.threads },
    params: { ...params, optimizer: { lr: 0.01 }, schedule: 'constant' },
  });
  expect(sweep.outputs['best/model'].sha256).toBe(whole.outputs.model.sha256);

  const last = members.find(({ name }) => name === 'trial-5');
  const { items } = await stack.client.curves(last.id);
  expect(items.find(({ key }) => key === 'train/loss').steps).toEqual([3]);
});

it('says so where a script leaves nothing to continue from', async () => {
  const job = script('fs.appendFileSync(env.SHIFTWORK_METRICS, \'{"loss": 1}\')');
  const { warnings } = await stack.run({
    kind: 'sweep',
    params: {
      job: { ...job, params: { ...job.params, env: { STEPS: 3 } } },
      space: { 'params.env.RATE': [1, 2] },
      search: { ...search, budget: 'params.env.STEPS' },
      objective: { metric: 'loss' },
    },
  });
  expect(warnings).toContainEqual(expect.stringContaining('left no checkpoint to continue from'));
});

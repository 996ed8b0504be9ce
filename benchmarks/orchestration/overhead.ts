// Measures what sweeps and tracking cost, on an embedded stack with two slots. Build first.
// Usage: SHIFTWORK_PYTHON=python-with-mlflow npx tsx benchmarks/orchestration/overhead.ts [CASE...]
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Client, uploadInputs } from '@shiftwork/client';
import { entry, type Job } from '@shiftwork/protocol';
import { inBenchmarks, PYTHON } from '../setting';

const SLOTS = 2;

function sweepOf(command: string[], points: number, trials: number) {
  const job = { kind: 'command', params: { command } };
  return {
    kind: 'sweep',
    params: { job, space: { 'params.env.POINT': { min: 1, max: points } }, trials },
  };
}

function secondsOf({ createdAt, finishedAt }: Job): number {
  return (Date.parse(finishedAt ?? '') - Date.parse(createdAt)) / 1000;
}

const CASES: Record<string, { spec: object; describe(job: Job): string }> = {
  trials: {
    spec: sweepOf(['sleep', '1'], 200, 200),
    describe: (job) =>
      `200 one-second trials took ${secondsOf(job)} s. The ideal is ${200 / SLOTS} s.`,
  },
  grid: {
    spec: sweepOf(['true'], 100_000, 500),
    describe: (job) =>
      `500 empty trials of a grid of 100,000 ran at ${(500 / secondsOf(job)).toFixed(1)} a second.`,
  },
  mlflow: {
    spec: {
      kind: 'command',
      inputs: { code: 'log_metric.py' },
      params: { command: [PYTHON, 'log_metric.py'] },
    },
    describe: ({ summary }) =>
      `MLflow's client made ${summary.rate?.toFixed(0)} log_metric calls a second.`,
  },
};

async function measure(client: Client, name: string): Promise<void> {
  const chosen = entry(CASES, name);
  const { id } = await client.submit(
    await uploadInputs(client, chosen.spec, inBenchmarks('orchestration')),
  );
  const job = await client.wait(id);
  if (job.status !== 'succeeded' || job.warnings.length > 0) {
    throw new Error(job.error?.message ?? job.warnings.join('\n'));
  }
  console.log(chosen.describe(job));
}

const home = mkdtempSync(join(tmpdir(), 'shiftwork-benchmark-'));
const up = ['up', '--json', '--port', '0', '--slots', String(SLOTS)];
const stack = spawn(process.execPath, [inBenchmarks('../dist/cli.js'), ...up], {
  env: { ...process.env, SHIFTWORK_HOME: home },
  stdio: ['ignore', 'pipe', 'inherit'],
});
try {
  const [line] = (await once(stack.stdout, 'data')) as [Buffer];
  const client = new Client(JSON.parse(String(line)) as { url: string; token: string });
  const named = process.argv.slice(2);
  for (const name of named.length > 0 ? named : Object.keys(CASES)) {
    await measure(client, name);
  }
} finally {
  stack.kill();
  await once(stack, 'exit');
  rmSync(home, { recursive: true });
}

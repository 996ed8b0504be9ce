// How fast lists, jobs and curves are read with 100,000 jobs and 10 million points, and with a tenth.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Client } from '@shiftwork/client';
import { at, entry } from '@shiftwork/protocol';
import { Random } from '@shiftwork/random';
import { printRow } from '../setting';
import { runJob, type Stack, withStack } from '../stack';
import { type History, writeHistory } from './history';

const REPEATS = 200;
const WARM_UP = 20;

type Request = () => Promise<{ items: unknown[] }>;

function requestsOn(client: Client, history: History): Record<string, Request> {
  const random = Random.keyed(0, 'requests');
  const anyOf = (ids: string[]) => at(random.sample(ids, 1), 0);
  const below = (count: number) => at(random.sampleIndices(count, 1), 0);
  return {
    'List, newest': () => client.jobs(),
    'List, a deep page': () => client.jobs({ cursor: String(100 + below(history.all.length)) }),
    'List, by status': () => client.jobs({ status: ['failed'] }),
    'List, by tag': () => client.jobs({ tag: [`tag-${below(50)}`] }),
    'List, by search': () => client.jobs({ search: `run-${below(100)}` }),
    'List, sorted by a metric': () => client.jobs({ sort: 'summary.validation/accuracy' }),
    "List, a sweep's children": () => client.jobs({ parent: anyOf(history.parents) }),
    Job: async () => ({ items: [await client.job(anyOf(history.all))] }),
    'Curves of 50 points': () => client.curves(anyOf(history.all)),
    'Curves of 50,000 points': () => client.curves(anyOf(history.withLongCurves)),
  };
}

async function percentile95(request: Request): Promise<number> {
  const times: number[] = [];
  while (times.length < WARM_UP + REPEATS) {
    const start = performance.now();
    const { items } = await request();
    times.push(performance.now() - start);
    if (items.length === 0) {
      throw new Error('A request found nothing.');
    }
  }
  const sorted = times.slice(WARM_UP).sort((first, second) => first - second);
  return at(sorted, Math.ceil(0.95 * REPEATS) - 1);
}

async function measure({ client, home }: Stack, jobs: number) {
  const inputs = { data: { from: 'builtin:fashion-mnist-sample', sample: 100 } };
  await runJob(client, { kind: 'train', inputs, params: { epochs: 1 } });
  const record = JSON.parse(readFileSync(join(home, 'stack.json'), 'utf8')) as { queueUrl: string };
  const history = await writeHistory(record.queueUrl, jobs);
  const times: Record<string, number> = {};
  for (const [name, request] of Object.entries(requestsOn(client, history))) {
    times[name] = await percentile95(request);
  }
  return times;
}

const options = { slots: 1, env: { SHIFTWORK_REQUESTS_PER_MINUTE: '1000000' } };
const small = await withStack(options, (stack) => measure(stack, 10_000));
const large = await withStack(options, (stack) => measure(stack, 100_000));
printRow('Request', 'p95 at 10,000 jobs, ms', 'At 100,000', 'Ratio');
for (const [name, time] of Object.entries(large)) {
  const earlier = entry(small, name);
  printRow(name, earlier.toFixed(1), time.toFixed(1), (time / earlier).toFixed(2));
}

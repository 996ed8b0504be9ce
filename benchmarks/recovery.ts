// Times how soon a killed worker's job runs again, with default settings.
// Usage: npm run build && npx tsx benchmarks/recovery.ts
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Client } from '@shiftwork/client';

const home = mkdtempSync(join(tmpdir(), 'shiftwork-recovery-'));

function start(...parameters: string[]) {
  const env = { PATH: process.env.PATH, SHIFTWORK_HOME: home };
  return spawn(process.execPath, ['dist/cli.js', ...parameters], {
    env,
    stdio: ['ignore', 'pipe', 'ignore'],
  });
}

async function stop(child: ChildProcess, signal: NodeJS.Signals): Promise<void> {
  child.kill(signal);
  await once(child, 'exit');
}

async function untilRunning(client: Client, job: string, attempt: number): Promise<void> {
  for await (const { type, data } of client.events(job)) {
    if (type === 'status' && data.status === 'running' && data.attempt === attempt) {
      return;
    }
  }
}

const stack = start('up', '--json', '--port', '0', '--slots', '0');
const [line] = (await once(stack.stdout, 'data')) as [Buffer];
const client = new Client(JSON.parse(String(line)) as { url: string; token: string });
const doomed = start('worker', '--allow-commands');
const { id } = await client.submit({ kind: 'command', params: { command: ['sleep', 600] } });
await untilRunning(client, id, 1);

const heir = start('worker', '--allow-commands');
await stop(doomed, 'SIGKILL');
const killedAt = performance.now();
await untilRunning(client, id, 2);
console.log(`It ran again after ${((performance.now() - killedAt) / 1000).toFixed(1)} s.`);

await stop(heir, 'SIGTERM');
await stop(stack, 'SIGTERM');
rmSync(home, { recursive: true });

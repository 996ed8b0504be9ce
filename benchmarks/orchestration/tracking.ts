// One script logs metrics to Shiftwork and to MLflow's server on SQLite. The time ends when the
// last point is in the database, which for Shiftwork is the end of the job.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import type { Client } from '@shiftwork/client';
import { freePort } from '@shiftwork/embedded';
import retry from 'p-retry';
import { peerEnvironment } from '../peers/environment';
import { inBenchmarks, printRow, PYTHON } from '../setting';
import { runJob, withFolder, withStack } from '../stack';

const SCRIPT = inBenchmarks('peers/track.py');
const POINTS = { batches: 200_000, calls: 2000 };

type Way = keyof typeof POINTS;
type Rates = Record<Way, number>;

/** `track` runs the script with these parameters, and gives the time when all was stored. */
async function measure(folder: string, track: (parameters: string[]) => Promise<number>) {
  const file = join(folder, 'began');
  const rateOf = async (way: Way) => {
    const stored = await track([SCRIPT, way, String(POINTS[way]), file]);
    return POINTS[way] / (stored / 1000 - Number(readFileSync(file, 'utf8')));
  };
  return { batches: await rateOf('batches'), calls: await rateOf('calls') };
}

async function countPoints(client: Client, job: string): Promise<number> {
  let count = 0;
  let cursor: string | null | undefined;
  while (cursor !== null) {
    const page = await client.metrics(job, { cursor, limit: 10_000 });
    count += page.items.length;
    cursor = page.next;
  }
  return count;
}

function measureShiftwork(): Promise<Rates> {
  return withStack({ slots: 1 }, ({ client, home }) =>
    measure(home, async (parameters) => {
      const command = [PYTHON, ...parameters];
      const job = await runJob(client, { kind: 'command', params: { command } });
      if ((await countPoints(client, job.id)) !== Number(parameters[2])) {
        throw new Error('Points were lost.');
      }
      return Date.parse(job.finishedAt ?? '');
    }),
  );
}

async function measureMlflow(folder: string): Promise<Rates> {
  const port = String(await freePort());
  const url = `http://127.0.0.1:${port}`;
  const env = { ...peerEnvironment(folder), MLFLOW_TRACKING_URI: url };
  const flags = ['--host', '127.0.0.1', '--port', port, '--backend-store-uri', 'sqlite:///runs.db'];
  // Its background jobs would only take processor time from its server.
  const server = spawn(PYTHON, ['-m', 'mlflow', 'server', '--workers', '1', ...flags], {
    env: { ...env, MLFLOW_SERVER_ENABLE_JOB_EXECUTION: 'false' },
    cwd: folder,
    stdio: 'ignore',
  });
  try {
    await retry(() => fetch(`${url}/health`), { retries: 120, factor: 1 });
    return await measure(folder, async (parameters) => {
      await promisify(execFile)(PYTHON, parameters, { env });
      return Date.now();
    });
  } finally {
    server.kill();
    await once(server, 'close');
  }
}

const ours = await measureShiftwork();
const theirs = await withFolder(measureMlflow);
printRow('Points a second', 'Shiftwork', 'MLflow', 'Ratio');
for (const way of ['batches', 'calls'] as const) {
  printRow(way, ours[way].toFixed(0), theirs[way].toFixed(0), (ours[way] / theirs[way]).toFixed(1));
}

// One script logs metrics to Shiftwork and to MLflow's server on SQLite, in turns. The time ends when
// the last point is in the database, which for Shiftwork is the end of the job.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs, promisify } from 'node:util';
import type { Client } from '@shiftwork/client';
import { freePort } from '@shiftwork/embedded';
import retry from 'p-retry';
import { peerEnvironment } from '../peers/environment';
import { inBenchmarks, median, printRow, PYTHON } from '../setting';
import { runJob, withFolder, withStack } from '../stack';

const { values: options } = parseArgs({ options: { turns: { type: 'string', default: '3' } } });

const SCRIPT = inBenchmarks('peers/track.py');
const POINTS = { batches: 100_000, calls: 2000 };

type Way = keyof typeof POINTS;

/** Runs the script with these parameters, and gives the time when all was stored. */
type Track = (parameters: string[]) => Promise<number>;

interface Run {
  /** Points a second. */
  rate: number;
  /** What it would be if the server took no time at all. */
  clientsLimit: number;
}

async function measure(track: Track, way: Way, folder: string): Promise<Run> {
  const file = join(folder, 'times.json');
  const stored = await track([SCRIPT, way, String(POINTS[way]), file]);
  const times = JSON.parse(readFileSync(file, 'utf8')) as { began: number; ownSeconds: number };
  return {
    rate: POINTS[way] / (stored / 1000 - times.began),
    clientsLimit: POINTS[way] / times.ownSeconds,
  };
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

function asJob(client: Client): Track {
  return async (parameters) => {
    const command = [PYTHON, ...parameters];
    const job = await runJob(client, { kind: 'command', params: { command } });
    if ((await countPoints(client, job.id)) !== Number(parameters[2])) {
      throw new Error('Points were lost.');
    }
    return Date.parse(job.finishedAt ?? '');
  };
}

async function withMlflow(folder: string, use: (track: Track) => Promise<void>): Promise<void> {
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
    await use(async (parameters) => {
      await promisify(execFile)(PYTHON, parameters, { env });
      return Date.now();
    });
  } finally {
    server.kill();
    await once(server, 'close');
  }
}

async function compare(way: Way, shiftwork: Track, mlflow: Track, folder: string): Promise<void> {
  const ours: Run[] = [];
  const theirs: Run[] = [];
  while (ours.length < Number(options.turns)) {
    ours.push(await measure(shiftwork, way, folder));
    theirs.push(await measure(mlflow, way, folder));
  }
  const ourRate = median(ours.map(({ rate }) => rate));
  const theirRate = median(theirs.map(({ rate }) => rate));
  const limit = median(ours.map(({ clientsLimit }) => clientsLimit));
  const ratios = [ourRate / theirRate, limit / theirRate].map((ratio) => ratio.toFixed(1));
  printRow(way, ourRate.toFixed(0), theirRate.toFixed(0), ...ratios);
}

printRow('Points a second', 'Shiftwork', 'MLflow', 'Ratio', "At the client's limit");
await withStack({ slots: 1 }, ({ client }) =>
  withFolder((folder) =>
    withMlflow(folder, async (mlflow) => {
      await compare('batches', asJob(client), mlflow, folder);
      await compare('calls', asJob(client), mlflow, folder);
    }),
  ),
);

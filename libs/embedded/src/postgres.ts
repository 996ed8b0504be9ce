import type { ChildProcess } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { mkdir, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { unlessMissing } from '@shiftwork/protocol';
import pg from 'pg';
import { Account } from './account';
import { installBinaries } from './binaries';
import { freePort } from './free-port';
import { endProcess, isAlive } from './processes';

export interface LocalPostgres {
  url: string;
  /** Settles when the server has ended, for whatever reason. */
  ended: Promise<unknown>;
  stop(): Promise<void>;
}

const SETTINGS = ['listen_addresses=127.0.0.1', 'unix_socket_directories=', 'max_connections=200'];

/** PostgreSQL's "fast" shutdown, which does not wait for clients to leave. */
const STOP_SIGNAL = 'SIGINT';

/** Starts a server on loopback, with its data in a folder that only one caller may use at a time. */
export async function startPostgres(folder: string): Promise<LocalPostgres> {
  await mkdir(folder, { recursive: true, mode: 0o700 });
  const account = new Account(await installBinaries(folder), folder);
  await account.own();
  if (!existsSync(join(folder, 'data'))) {
    await createCluster(account);
  }
  const password = await readFile(join(folder, 'password'), 'utf8');
  await stopOrphan(folder, password);
  const port = await freePort();
  const settings = [...SETTINGS, `port=${port}`].flatMap((setting) => ['-c', setting]);
  const server = account.spawn('postgres', ['-D', account.pathTo('data'), ...settings]);
  const ended = once(server, 'exit');
  const url = urlOf(password, port);
  await Promise.race([untilReady(url, server), ended]);
  if (hasEnded(server)) {
    throw await failureOf(account, 'start');
  }
  const stop = async () => {
    server.kill(STOP_SIGNAL);
    await ended;
  };
  return { url, ended, stop };
}

async function createCluster(account: Account): Promise<void> {
  const { folder } = account;
  await rm(join(folder, 'partial'), { recursive: true, force: true });
  await writeFile(join(folder, 'password'), randomBytes(24).toString('hex'), { mode: 0o600 });
  await account.own('password');
  const initdb = account.spawn('initdb', [
    `--pgdata=${account.pathTo('partial')}`,
    `--pwfile=${account.pathTo('password')}`,
    '--username=shiftwork',
    '--auth=scram-sha-256',
    '--encoding=UTF8',
    '--locale=C',
    '--no-sync',
  ]);
  await once(initdb, 'exit');
  if (initdb.exitCode !== 0) {
    throw await failureOf(account, 'create its files');
  }
  await rename(join(folder, 'partial'), join(folder, 'data'));
}

/** A server outlives an owner that was killed. Knowing our password proves that it is ours. */
async function stopOrphan(folder: string, password: string): Promise<void> {
  const lockPath = join(folder, 'data', 'postmaster.pid');
  const lock = await unlessMissing(readFile(lockPath, 'utf8'));
  const [pid, , , port] = (lock ?? '').split('\n').map(Number);
  if (!pid || !port) {
    return;
  }
  if (isAlive(pid) && (await accepts(urlOf(password, port)))) {
    await endProcess(pid, STOP_SIGNAL);
  }
  // PostgreSQL takes a killed server that nobody has reaped for a running one.
  if (!isAlive(pid)) {
    await rm(lockPath, { force: true });
  }
}

async function untilReady(url: string, server: ChildProcess): Promise<void> {
  while (!hasEnded(server) && !(await accepts(url))) {
    await sleep(25);
  }
}

async function accepts(connectionString: string): Promise<boolean> {
  const client = new pg.Client({ connectionString, connectionTimeoutMillis: 5000 });
  try {
    await client.connect();
    await client.end();
    return true;
  } catch {
    return false;
  }
}

function hasEnded(server: ChildProcess): boolean {
  return server.exitCode !== null || server.signalCode !== null;
}

function urlOf(password: string, port: number): string {
  return `postgres://shiftwork:${password}@127.0.0.1:${port}/postgres`;
}

async function failureOf({ logPath }: Account, action: string): Promise<Error> {
  const lines = (await readFile(logPath, 'utf8')).trim().split('\n');
  return new Error(
    `PostgreSQL could not ${action}. ${logPath} ends:\n${lines.slice(-5).join('\n')}`,
  );
}

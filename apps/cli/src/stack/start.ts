import { randomBytes } from 'node:crypto';
import { readFile, rm, writeFile } from 'node:fs/promises';
import { hostname } from 'node:os';
import { freePort, type LocalPostgres, startPostgres } from '@shiftwork/embedded';
import { codeOf, InputError, unlessMissing } from '@shiftwork/protocol';
import { inHome } from '../paths';
import { createLogger } from '../services/logger';
import { removeRecord, type StackRecord, writeRecord } from './record';

const DEFAULT_PORT = 7447;

export interface StackOptions {
  port?: number;
  slots: number;
  gpus: string;
  mount?: string[];
  passEnv?: string[];
  temporary?: boolean;
}

export interface Stack {
  record: StackRecord;
  /** Settles if the database has died for good. */
  broken: Promise<unknown>;
  stop(): Promise<void>;
}

type Stop = () => Promise<void>;

/** The database, the api and one supervisor. The caller holds the stack's lock. */
export async function startStack(options: StackOptions): Promise<Stack> {
  const stops: Stop[] = [];
  const stop = async () => {
    for (const stopPart of stops.splice(0).reverse()) {
      await stopPart();
    }
  };
  try {
    const starting = startPostgres(inHome('postgres'));
    // The database starts in processes of its own, while this one loads its code.
    const [postgres] = await Promise.all([starting, import('../services/api')]);
    stops.push(() => postgres.stop());
    const record = await startServices(postgres, options, stops);
    await writeRecord(record);
    stops.unshift(removeRecord);
    return { record, broken: postgres.broken, stop };
  } catch (error) {
    await stop();
    throw explain(error, options);
  }
}

async function startServices(postgres: LocalPostgres, options: StackOptions, stops: Stop[]) {
  const { startServer } = await import('../services/api');
  const { startSupervisor } = await import('../services/supervisor');
  const logger = createLogger('warn');
  const token = await adminToken();
  const queueUrl = postgres.url;
  await rm(inHome('staging'), { recursive: true, force: true });
  const api = await startServer({
    host: '127.0.0.1',
    port: options.port ?? (options.temporary ? 0 : await freePort(DEFAULT_PORT)),
    databaseUrl: postgres.url,
    queueUrl,
    storage: inHome('storage'),
    adminToken: token,
    logger,
  });
  stops.push(() => api.stop());
  const { url } = api;
  if (options.slots > 0) {
    const { slots, gpus, mount, passEnv } = options;
    const settings = {
      url,
      token,
      queueUrl,
      name: hostname(),
      slots,
      gpus,
      mount,
      passEnv,
      logger,
    };
    const supervisor = await startSupervisor(settings, true);
    stops.push(() => supervisor.stop());
  }
  return { pid: process.pid, url, token, queueUrl, isTemporary: options.temporary ?? false };
}

/** The same at every start, so that scripts can keep it. */
async function adminToken(): Promise<string> {
  const kept = (await unlessMissing(readFile(inHome('token'), 'utf8')))?.trim();
  if (kept) {
    return kept;
  }
  const token = `sw_${randomBytes(24).toString('hex')}`;
  await writeFile(inHome('token'), token, { mode: 0o600 });
  return token;
}

function explain(error: unknown, { port }: StackOptions): unknown {
  const isTaken = codeOf(error) === 'EADDRINUSE';
  return isTaken ? new InputError(`The port ${port} is taken. Choose another with --port.`) : error;
}

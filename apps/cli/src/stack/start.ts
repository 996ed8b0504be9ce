import { randomBytes } from 'node:crypto';
import { readFile, rm, writeFile } from 'node:fs/promises';
import { hostname } from 'node:os';
import { openStore } from '@shiftwork/blob-store';
import { freePort, type LocalPostgres, startPostgres } from '@shiftwork/embedded';
import { codeOf, InputError, unlessMissing } from '@shiftwork/util';
import { inHome } from '../paths';
import { createLogger } from '../services/logger';
import { keepRecord, type StackRecord } from './record';

const DEFAULT_PORT = 7447;

export interface StackOptions {
  port?: number;
  slots: number;
  gpus: string;
  mount?: string[];
  passEnv?: string[];
  scratch?: string;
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
    // The code loads while the database starts. A fault in it is raised once that can be stopped.
    import('../services/api').catch(() => {});
    const postgres = await starting;
    stops.push(() => postgres.stop());
    const record = await startServices(postgres, options, stops);
    stops.unshift(await keepRecord(record));
    // systemd and Slurm signal the database too, which the jobs' last checkpoints still need.
    stops.push(() => Promise.resolve(postgres.keepRunning()));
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
  const storage = inHome('storage');
  await rm(inHome('staging'), { recursive: true, force: true });
  const serve = (port: number) =>
    startServer({
      host: '127.0.0.1',
      port,
      databaseUrl: postgres.url,
      queueUrl,
      storage,
      adminToken: token,
      logger,
    });
  const port = options.port ?? (options.temporary ? 0 : await freePort(DEFAULT_PORT));
  const api = await serve(port).catch((error: unknown) => {
    // Another stack that starts at the same time may have found the same port free.
    if (options.port === undefined && isPortTaken(error)) {
      return serve(0);
    }
    throw error;
  });
  stops.push(() => api.stop());
  const { url } = api;
  if (options.slots > 0) {
    const { slots, gpus, mount, passEnv, scratch } = options;
    const settings = {
      url,
      token,
      queueUrl,
      name: hostname(),
      slots,
      gpus,
      mount,
      passEnv,
      scratch,
      logger,
      store: await openStore(storage),
    };
    const supervisor = await startSupervisor({ ...settings, isEmbedded: true }, true);
    stops.push(() => supervisor.stop());
  }
  return {
    pid: process.pid,
    host: hostname(),
    url,
    token,
    queueUrl,
    isTemporary: options.temporary ?? false,
  };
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

function isPortTaken(error: unknown): boolean {
  return codeOf(error) === 'EADDRINUSE';
}

function explain(error: unknown, { port }: StackOptions): unknown {
  return isPortTaken(error)
    ? new InputError(`The port ${port} is taken. Choose another with --port.`)
    : error;
}

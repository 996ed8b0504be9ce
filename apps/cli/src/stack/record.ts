import { mkdir, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { isAlive } from '@shiftwork/embedded';
import { unlessMissing } from '@shiftwork/protocol';
import { lock } from 'proper-lockfile';
import { inHome } from '../paths';

/** What a running embedded stack tells other commands about itself. */
export interface StackRecord {
  pid: number;
  url: string;
  token: string;
  queueUrl: string;
  /** Started for `run`, so it stops when the last such command ends. */
  isTemporary: boolean;
}

const LOCKING = {
  stale: 10_000,
  retries: { forever: true, minTimeout: 50, maxTimeout: 250 },
  onCompromised: () => {},
};

/** Starting, joining, leaving and stopping the stack take turns. */
export async function withStackLock<Result>(work: () => Promise<Result>): Promise<Result> {
  await mkdir(inHome(), { recursive: true, mode: 0o700 });
  const release = await lock(inHome(), { ...LOCKING, lockfilePath: inHome('stack.lock') });
  try {
    return await work();
  } finally {
    await release().catch(() => {});
  }
}

export async function writeRecord(record: StackRecord): Promise<void> {
  await writeFile(inHome('stack.json.partial'), JSON.stringify(record), { mode: 0o600 });
  await rename(inHome('stack.json.partial'), inHome('stack.json'));
}

export function removeRecord(): Promise<void> {
  return rm(inHome('stack.json'), { force: true });
}

/** A record outlives a stack that was killed, and its process id may be another's by now. */
export async function findStack(): Promise<StackRecord | undefined> {
  const text = await unlessMissing(readFile(inHome('stack.json'), 'utf8'));
  const record = text ? (JSON.parse(text) as StackRecord) : undefined;
  return record && isAlive(record.pid) && (await answers(record)) ? record : undefined;
}

async function answers({ url, pid }: StackRecord): Promise<boolean> {
  try {
    const response = await fetch(`${url}/healthz`, { signal: AbortSignal.timeout(30_000) });
    await response.arrayBuffer();
    return response.ok;
  } catch (error) {
    // It holds the port, so a second stack would take its database from under it.
    if (error instanceof Error && error.name === 'TimeoutError') {
      const cure = `Wake or end its process, ${pid}.`;
      throw new Error(`The embedded stack at ${url} does not answer. ${cure}`, { cause: error });
    }
    return false;
  }
}

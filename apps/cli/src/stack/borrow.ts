import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdir, open, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { endProcess, isAlive } from '@shiftwork/embedded';
import { inHome, packaged } from '../paths';
import { findStack, type StackRecord, withStackLock, writeRecord } from './record';

export interface BorrowedStack extends StackRecord {
  /** Stops a temporary stack, unless it is to be kept or another command still uses it. */
  release(options: { keep: boolean }): Promise<void>;
}

/** Joins the embedded stack, and starts it in the background if it is not running. */
export async function borrowStack(): Promise<BorrowedStack> {
  const running = await findStack();
  if (running && !running.isTemporary) {
    return { ...running, release: () => Promise.resolve() };
  }
  return withStackLock(async () => {
    const record = (await findStack()) ?? (await startInBackground());
    await mkdir(inHome('users'), { recursive: true });
    await writeFile(inHome('users', String(process.pid)), '');
    return { ...record, release: ({ keep }) => withStackLock(() => leave(keep)) };
  });
}

async function leave(keep: boolean): Promise<void> {
  await rm(inHome('users', String(process.pid)), { force: true });
  const record = await findStack();
  if (!record?.isTemporary) {
    return;
  }
  const users = await readdir(inHome('users'));
  if (keep) {
    await writeRecord({ ...record, isTemporary: false });
  } else if (!users.map(Number).some(isAlive)) {
    await endProcess(record.pid, 'SIGTERM');
  }
}

async function startInBackground(): Promise<StackRecord> {
  if (process.stderr.isTTY) {
    console.error('Starting the embedded stack. With "shiftwork up" running, commands need not.');
  }
  const logPath = inHome('stack.log');
  await rm(inHome('users'), { recursive: true, force: true });
  const log = await open(logPath, 'w', 0o600);
  const child = spawn(process.execPath, [packaged('dist/cli.js'), 'up', '--json', '--temporary'], {
    stdio: ['ignore', 'pipe', log.fd],
    cwd: '/',
    env: { ...process.env, SHIFTWORK_HOME: inHome() },
    detached: true,
  });
  await log.close();
  await Promise.race([once(child, 'exit'), child.stdout && once(child.stdout, 'data')]);
  child.stdout?.destroy();
  child.unref();
  const record = await findStack();
  if (!record) {
    throw new Error(
      `The embedded stack did not start.\n${(await readFile(logPath, 'utf8')).trim()}`,
    );
  }
  return record;
}

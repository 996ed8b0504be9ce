import { readdir, rm, statfs } from 'node:fs/promises';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { codeOf, unlessMissing } from '@shiftwork/protocol';

const LEAST_FREE_BYTES = 16 * 2 ** 20;

export async function hasScratchSpace(folder: string): Promise<boolean> {
  const disk = await statfs(folder).catch(() => undefined);
  return !disk || disk.blocks === 0 || disk.bavail * disk.bsize >= LEAST_FREE_BYTES;
}

/** The name says whose it is, since supervisors may share their folder. */
export function scratchFolderFor(folder: string, lease: string): string {
  return join(folder, 'scratch', `${hostname()}_${process.pid}_${lease}`);
}

/** Deletes what killed supervisors of this machine left behind. Call it before taking any lease. */
export async function clearAbandonedScratch(folder: string): Promise<void> {
  for (const name of (await unlessMissing(readdir(join(folder, 'scratch')))) ?? []) {
    const [, host, pid] = /^(.*)_(\d+)_[^_]+$/.exec(name) ?? [];
    if (host === hostname() && !isAnotherProcess(Number(pid))) {
      await rm(join(folder, 'scratch', name), { recursive: true, force: true });
    }
  }
}

/** In a container, a restarted supervisor has the process id of the last one. */
function isAnotherProcess(pid: number): boolean {
  try {
    return pid !== process.pid && process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) === 'EPERM';
  }
}

import { realpath } from 'node:fs/promises';
import { join, relative, sep } from 'node:path';
import { unlessMissing } from '@shiftwork/protocol';
import type { Work } from '../leases/work';

/** Tells which paths lead out of one of the lease's folders once links are followed. */
export function escapesFrom({ folder, reporter }: Work, name: string) {
  return async (path: string): Promise<boolean> => {
    const real = await unlessMissing(realpath(path));
    const isInside = real?.startsWith(join(await realpath(folder), name) + sep) ?? false;
    if (real !== undefined && !isInside) {
      reporter.warn(
        `${relative(folder, path)} was left out: it links outside. Copy it in instead.`,
      );
    }
    return !isInside;
  };
}

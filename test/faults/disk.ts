import { spawnSync } from 'node:child_process';
import { rmSync, statfsSync } from 'node:fs';
import { join } from 'node:path';
import { temporaryFolder } from '../support/folders';

/** A small file system of the test's own, which it can fill. Mounting it takes root. */
export function mountDisk() {
  const folder = temporaryFolder();
  const isMounted =
    spawnSync('mount', ['-t', 'tmpfs', '-o', 'size=400m', 'tmpfs', folder]).status === 0;
  const ballast = join(folder, 'ballast');
  return {
    folder,
    isMounted,
    fill() {
      const { bavail, bsize } = statfsSync(folder);
      spawnSync('dd', [
        'if=/dev/zero',
        `of=${ballast}`,
        'bs=1M',
        `count=${Math.ceil((bavail * bsize) / 2 ** 20) + 8}`,
      ]);
    },
    empty: () => rmSync(ballast),
    unmount: () => isMounted && spawnSync('umount', ['--lazy', folder]),
  };
}

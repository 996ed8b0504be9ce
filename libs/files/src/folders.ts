import { createReadStream } from 'node:fs';
import { readdir, realpath, stat } from 'node:fs/promises';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { packTar } from './tar';
import { unlessMissing } from '@shiftwork/protocol';

export interface LocalFile {
  /** Within its folder, with forward slashes. */
  path: string;
  size: number;
}

interface Listing {
  /** Takes whole paths. A folder that it skips is not entered. */
  skips?: (path: string, isFolder: boolean) => Promise<boolean>;
  above?: string[];
}

/** Every file below a folder. Links are followed, except those that dangle or lead in a circle. */
export async function listFiles(
  folder: string,
  { skips, above = [] }: Listing = {},
): Promise<LocalFile[]> {
  const real = await realpath(folder);
  if (above.includes(real)) {
    return [];
  }
  const groups: LocalFile[][] = [];
  for (const name of (await readdir(folder)).sort()) {
    const status = await unlessMissing(stat(join(folder, name)));
    if (status && (await skips?.(join(folder, name), status.isDirectory()))) {
      continue;
    }
    if (status?.isDirectory()) {
      const inner = await listFiles(join(folder, name), { skips, above: [...above, real] });
      groups.push(inner.map(({ path, size }) => ({ path: `${name}/${path}`, size })));
    } else if (status?.isFile()) {
      groups.push([{ path: name, size: status.size }]);
    }
  }
  return groups.flat();
}

export function packFiles(folder: string, files: LocalFile[]): Readable {
  return packTar(
    files.map((file) => ({ ...file, open: () => createReadStream(join(folder, file.path)) })),
  );
}

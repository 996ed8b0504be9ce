import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';

/**
 * A folder that `fill` writes the first time it is asked for. It appears whole or not at all, so
 * runners may race for it, and may be killed.
 */
export async function cachedFolder(
  cacheFolder: string,
  key: string,
  fill: (folder: string) => Promise<void>,
): Promise<string> {
  const folder = join(cacheFolder, key);
  if (existsSync(folder)) {
    return folder;
  }
  await mkdir(cacheFolder, { recursive: true });
  const draft = await mkdtemp(`${folder}.draft-`);
  try {
    await fill(draft);
    await rename(draft, folder);
  } catch (error) {
    await rm(draft, { recursive: true, force: true });
    if (!existsSync(folder)) {
      throw error;
    }
  }
  return folder;
}

/** A value that is computed once for each key. */
export async function cachedJson<Value>(
  cacheFolder: string,
  key: string,
  compute: () => Promise<Value>,
): Promise<Value> {
  const folder = await cachedFolder(cacheFolder, key, async (draft) =>
    writeFile(join(draft, 'value.json'), JSON.stringify(await compute())),
  );
  return JSON.parse(await readFile(join(folder, 'value.json'), 'utf8')) as Value;
}

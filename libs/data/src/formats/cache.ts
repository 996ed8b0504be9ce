import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';

/** A folder that is filled once for each key. */
export async function cachedFolder(
  cacheFolder: string,
  key: string,
  fill: (folder: string) => Promise<void>,
): Promise<string> {
  const { keptFolder } = await import('@shiftwork/files');
  return keptFolder(join(cacheFolder, key), fill);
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

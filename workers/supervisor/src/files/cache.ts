import { randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir, rename, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';

/** Files and folders that are kept between jobs. An entry appears whole or not at all. */
export class Cache {
  /** For what runners derive from inputs. */
  readonly derivedFolder: string;
  private readonly root: string;
  private readonly underway = new Map<string, Promise<string>>();

  constructor(folder: string) {
    this.root = join(folder, 'cache');
    this.derivedFolder = join(this.root, 'derived');
  }

  /** The path of an entry. If it is missing, `create` writes it, once however many ask. */
  async provide(key: string, create: (path: string) => Promise<void>): Promise<string> {
    const path = join(this.root, key);
    // Whoever was creating it may have lost their lease, which is no reason for us to fail.
    while (this.underway.has(key)) {
      await this.underway.get(key)?.catch(() => {});
    }
    if (existsSync(path)) {
      return path;
    }
    const creating = createAtomically(path, create).finally(() => this.underway.delete(key));
    this.underway.set(key, creating);
    return creating;
  }
}

async function createAtomically(path: string, create: (path: string) => Promise<void>) {
  const partial = `${path}.${randomUUID()}.partial`;
  await mkdir(dirname(path), { recursive: true, mode: 0o700 });
  try {
    await create(partial);
    await rename(partial, path);
  } catch (error) {
    await rm(partial, { recursive: true, force: true });
    // Another supervisor on this machine may have been quicker.
    if (!existsSync(path)) {
      throw error;
    }
  }
  return path;
}

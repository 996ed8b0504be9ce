import { randomUUID } from 'node:crypto';
import { chmod, link, mkdir, readFile, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { listFiles } from '@shiftwork/files';
import {
  type Area,
  chunk,
  type Content,
  InputError,
  isSafePath,
  type ManifestFile,
  readManifest,
  type StoredBlob,
  writeManifest,
} from '@shiftwork/protocol';
import type { LeaseApi } from '../leases/lease-api';
import type { Cache } from './cache';
import { download, upload } from './transfers';

const PARALLEL_TRANSFERS = 16;

/** Moves a lease's files between this machine and the store. */
export class LeaseFiles {
  /** The paths of inputs that are on a mount and not in the store, by their hashes. */
  readonly mounted = new Map<string, string>();

  constructor(
    private readonly api: LeaseApi,
    readonly cache: Cache,
    private readonly folder: string,
  ) {}

  /** The path of an input in the cache, where it must not be changed. */
  fetchContent(content: Content): Promise<string> {
    const mounted = this.mounted.get(content.sha256);
    if (mounted !== undefined) {
      return Promise.resolve(mounted);
    }
    if (!content.isFolder) {
      return this.fetchArtifact(content);
    }
    return this.cache.provide(`folders/${content.sha256}`, (path) => this.assemble(content, path));
  }

  async fetchScratch(blob: StoredBlob): Promise<string | undefined> {
    const path = join(this.folder, randomUUID());
    return (await download(this.api, 'scratch', blob, path)) ? path : undefined;
  }

  storeFile(area: Area, path: string): Promise<StoredBlob> {
    return upload(this.api, area, path);
  }

  /** Stores each file as an artifact, and gives their manifest. */
  async storeFolder(folder: string): Promise<StoredBlob> {
    const store = async ({ path }: { path: string }): Promise<ManifestFile> => {
      if (!isSafePath(path)) {
        throw new InputError(`The file name "${path}" would not work everywhere. Rename it.`);
      }
      return { path, ...(await this.storeFile('artifacts', join(folder, path))) };
    };
    const manifestPath = join(this.folder, randomUUID());
    await writeFile(manifestPath, writeManifest(await inBatches(await listFiles(folder), store)));
    return this.storeFile('artifacts', manifestPath);
  }

  private fetchArtifact(blob: StoredBlob): Promise<string> {
    return this.cache.provide(`files/${blob.sha256}`, async (path) => {
      if (!(await download(this.api, 'artifacts', blob, path))) {
        throw new InputError(`The store has lost sha256:${blob.sha256}. Upload it again.`);
      }
      await chmod(path, 0o444);
    });
  }

  private async assemble(manifest: StoredBlob, folder: string): Promise<void> {
    const { files } = readManifest(await readFile(await this.fetchArtifact(manifest), 'utf8'));
    await mkdir(folder);
    await inBatches(files, async (file) => {
      const path = join(folder, file.path);
      await mkdir(dirname(path), { recursive: true });
      await link(await this.fetchArtifact(file), path);
    });
  }
}

async function inBatches<Item, Result>(items: Item[], work: (item: Item) => Promise<Result>) {
  const results: Result[] = [];
  for (const batch of chunk(items, PARALLEL_TRANSFERS)) {
    results.push(...(await Promise.all(batch.map(work))));
  }
  return results;
}

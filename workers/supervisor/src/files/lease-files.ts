import { randomUUID } from 'node:crypto';
import { chmod, link, mkdir, readFile, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { listFiles } from '@shiftwork/files';
import {
  type Area,
  chunk,
  type Content,
  InputError,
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
    /** Breaks off downloads. Uploads go on, since a last checkpoint is worth keeping. */
    private readonly stopping: AbortSignal,
  ) {}

  /** The path of an input in the cache, where it must not be changed. */
  fetchContent(content: Content): Promise<string> {
    const mounted = this.mounted.get(content.sha256);
    if (mounted !== undefined) {
      return Promise.resolve(mounted);
    }
    if (!content.isFolder) {
      return this.fetchArtifact(content, content.filename);
    }
    return this.fetchFolder(content);
  }

  async fetchScratch(blob: StoredBlob): Promise<string | undefined> {
    const path = join(this.folder, randomUUID());
    if (await download(this.api, 'scratch', blob, path, this.stopping)) {
      return path;
    }
    // If it is corrupt, it must not stand in the way of its own replacement.
    await this.api.discard(blob.sha256);
    return undefined;
  }

  /** A job whose checkpoint is lost or corrupt starts over, which costs time but not its result. */
  async fetchCheckpoint(checkpoint: StoredBlob | null): Promise<string | undefined> {
    const path = checkpoint ? await this.fetchScratch(checkpoint) : undefined;
    if (checkpoint && path === undefined) {
      await this.api.dropCheckpoint();
    }
    return path;
  }

  storeFile(area: Area, path: string): Promise<StoredBlob> {
    return upload(this.api, area, path);
  }

  /** Stores each file as an artifact, and gives their manifest. */
  async storeFolder(
    folder: string,
    skips: (path: string) => Promise<boolean>,
  ): Promise<StoredBlob> {
    const store = async ({ path }: { path: string }): Promise<ManifestFile> => {
      return { path, ...(await this.storeFile('artifacts', join(folder, path))) };
    };
    const manifestPath = join(this.folder, randomUUID());
    const files = await inBatches(await listFiles(folder, { skips }), store);
    await writeFile(manifestPath, writeManifest(files));
    return this.storeFile('artifacts', manifestPath);
  }

  private fetchArtifact({ sha256, size }: StoredBlob, filename: string, within?: string) {
    return this.cache.provide(`files/${sha256}`, {
      isIntact: (path) => this.cache.matches(path, sha256),
      create: async (path) => {
        if (!(await download(this.api, 'artifacts', { sha256, size }, path, this.stopping))) {
          await this.api.reportCorruption({ sha256, within });
          const fault = `The stored copy of "${filename}" (sha256:${sha256}) is corrupt or lost.`;
          throw new InputError(`${fault} Upload it again, and retry the job.`);
        }
        await chmod(path, 0o444);
      },
    });
  }

  private async fetchFolder(folder: Content): Promise<string> {
    const manifest = await this.fetchArtifact(folder, folder.filename);
    const { files } = readManifest(await readFile(manifest, 'utf8'));
    return this.cache.provide(`folders/${folder.sha256}`, {
      create: (root) => this.assemble(root, files, folder.sha256),
      isIntact: async (root) => {
        const matches = (file: ManifestFile) =>
          this.cache.matches(join(root, file.path), file.sha256);
        const isAsLong = (await listFiles(root)).length === files.length;
        return isAsLong && (await inBatches(files, matches)).every(Boolean);
      },
    });
  }

  private async assemble(root: string, files: ManifestFile[], within: string): Promise<void> {
    await mkdir(root);
    await inBatches(files, async (file) => {
      const path = join(root, file.path);
      await mkdir(dirname(path), { recursive: true });
      await link(await this.fetchArtifact(file, file.path, within), path);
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

import { createReadStream, createWriteStream } from 'node:fs';
import { mkdir, readFile, stat, utimes, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { listFiles, type LocalFile, packFiles, readTar } from '@shiftwork/files';
import { isSafePath, messageOf, unlessMissing } from '@shiftwork/protocol';
import type { Work } from '../leases/work';
import { escapesFrom, isMisnamed } from './escapes';

// A command's checkpoint is a tar of its checkpoint folder, and of what it has reported so far.
const STATE_FILE = 'checkpoint.json';
const FOLDER = 'checkpoint';

/** A folder that has been still for this long is taken to be between two writes. */
const STILL_MS = 250;
/** After this many looks at a folder that is never still, it need only be so while it is copied. */
const PATIENT_LOOKS = 8;

type StampedFile = LocalFile & { modifiedMs: number };

interface Stored<Reported> {
  version: 1;
  files: StampedFile[];
  reported: Reported;
}

/** Carries a command's checkpoint folder, and the caller's own state, to the next attempt. */
export class Checkpoints<Reported> {
  private saved: StampedFile[] = [];

  constructor(private readonly work: Work) {}

  async restore(): Promise<Reported | undefined> {
    const { assignment, files, folder } = this.work;
    const archive = await files.fetchCheckpoint(assignment.checkpoint);
    if (!archive) {
      return undefined;
    }
    await unpack(archive, folder);
    const stored = JSON.parse(await readFile(join(folder, STATE_FILE), 'utf8')) as Stored<Reported>;
    // Many scripts resume from whichever file is the newest.
    for (const { path, modifiedMs } of stored.files) {
      await unlessMissing(utimes(join(folder, path), modifiedMs / 1000, modifiedMs / 1000));
    }
    this.saved = await this.list();
    return stored.reported;
  }

  /** Saves the folder now and then until the signal fires, so that a lost worker costs little. */
  async keepSaving(reported: () => Promise<Reported>, signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      try {
        await sleep(1000 * this.work.settings.checkpointSeconds, undefined, { signal });
        await this.saveWhenStill(reported, signal);
      } catch (error) {
        if (!signal.aborted) {
          this.work.reporter.warn(`A checkpoint could not be saved: ${messageOf(error)}`);
        }
      }
    }
  }

  /** A program that was killed as it wrote may have left half a file. */
  async saveLast(reported: Reported, killedAt?: number): Promise<void> {
    const files = await this.list();
    const wasWriting = killedAt !== undefined && isJustBefore(lastChangeOf(files), killedAt);
    if (wasWriting && this.saved.length > 0) {
      this.work.reporter.log(
        'system',
        'It was killed as it wrote, so the earlier checkpoint stays.',
      );
    } else if (files.length > 0) {
      await this.save(files, reported);
    }
  }

  private async saveWhenStill(
    reported: () => Promise<Reported>,
    signal: AbortSignal,
  ): Promise<void> {
    for (let look = 1; ; look++) {
      const files = await this.list();
      if (files.length === 0 || isDeepStrictEqual(files, this.saved)) {
        return;
      }
      const mayCopy = !isJustBefore(lastChangeOf(files), Date.now()) || look > PATIENT_LOOKS;
      if (mayCopy && (await this.save(files, await reported()))) {
        this.work.reporter.log('system', 'The checkpoint folder was saved.');
        return;
      }
      await sleep(STILL_MS * Math.max(1, look - PATIENT_LOOKS), undefined, { signal });
    }
  }

  /** Says whether it has saved them, which it does only if they stay the same while it copies. */
  private async save(files: StampedFile[], reported: Reported): Promise<boolean> {
    const { folder, reporter } = this.work;
    const state = Buffer.from(
      JSON.stringify({ version: 1, files, reported } satisfies Stored<Reported>),
    );
    await writeFile(join(folder, STATE_FILE), state);
    const archive = join(folder, 'checkpoint.tar');
    const members = [{ path: STATE_FILE, size: state.length }, ...files];
    const copying = pipeline(packFiles(folder, members), createWriteStream(archive));
    await copying.catch(() => {});
    if (!isDeepStrictEqual(files, await this.list())) {
      return false;
    }
    await copying;
    await reporter.saveCheckpoint(await this.work.files.storeFile('scratch', archive));
    this.saved = files;
    return true;
  }

  private async list(): Promise<StampedFile[]> {
    const { folder } = this.work;
    const stamp = async (file: LocalFile) => {
      const path = `${FOLDER}/${file.path}`;
      const status = await unlessMissing(stat(join(folder, path)));
      return { path, size: file.size, modifiedMs: status?.mtimeMs ?? Date.now() };
    };
    const escapes = escapesFrom(this.work, FOLDER);
    const skips = async (path: string) => isMisnamed(this.work, folder, path) || escapes(path);
    const files = await unlessMissing(listFiles(join(folder, FOLDER), { skips }));
    return Promise.all((files ?? []).map(stamp));
  }
}

function lastChangeOf(files: StampedFile[]): number {
  return files.reduce((latest, { modifiedMs }) => Math.max(latest, modifiedMs), 0);
}

function isJustBefore(time: number, later: number): boolean {
  return time < later + 1 && later - time < STILL_MS;
}

async function unpack(archive: string, folder: string): Promise<void> {
  for await (const { path, bytes } of readTar(createReadStream(archive))) {
    if (isSafePath(path)) {
      await mkdir(dirname(join(folder, path)), { recursive: true });
      await pipeline(bytes, createWriteStream(join(folder, path)));
    }
  }
}

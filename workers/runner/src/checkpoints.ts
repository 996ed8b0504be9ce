import { readFile } from 'node:fs/promises';
import { type Checkpoints, decode, encode, type Snapshot, takeSnapshot } from '@shiftwork/kit';
import { InputError } from '@shiftwork/protocol';
import type { Session } from './session';

const CHECKPOINT_VERSION = 1;

/** Writing a large state may take at most about a tenth of the time. */
const WORK_PER_WRITE = 10;

/** Unwinds a job that has written the checkpoint at which it was asked to stop. */
export class Yielded extends Error {}

/** Where one job's or task's checkpoints go. */
export interface Shelf {
  /** Goes into each checkpoint, so that two owners of one state never share a blob. */
  owner(): string;
  read(): Promise<Buffer | undefined>;
  write(bytes: Buffer): Promise<void>;
}

/** Decides which of the offered checkpoints are really written. */
export class Checkpointer implements Checkpoints {
  private dueAt: number;

  constructor(
    private readonly session: Session,
    private readonly shelf: Shelf,
  ) {
    this.dueAt = performance.now() + this.intervalMs;
  }

  readonly restore = async <State>(): Promise<State | undefined> => {
    const bytes = await this.shelf.read();
    const saved = bytes && decode<{ version: number; state: State }>(bytes);
    if (saved && saved.version > CHECKPOINT_VERSION) {
      throw new InputError('A later release wrote the checkpoint. Upgrade this worker.');
    }
    return saved?.state;
  };

  readonly checkpoint = async <State>(snapshot: Snapshot<State>): Promise<void> => {
    const mustYield = this.session.mustYield();
    if (mustYield || performance.now() >= this.dueAt) {
      await this.checkpointNow(snapshot);
    }
    if (mustYield) {
      throw new Yielded();
    }
  };

  readonly checkpointNow = async <State>(snapshot: Snapshot<State>): Promise<void> => {
    const started = performance.now();
    const state = await takeSnapshot(snapshot);
    await this.shelf.write(
      encode({ version: CHECKPOINT_VERSION, owner: this.shelf.owner(), state }),
    );
    const ended = performance.now();
    this.dueAt = ended + Math.max(this.intervalMs, WORK_PER_WRITE * (ended - started));
  };

  private get intervalMs(): number {
    return 1000 * this.session.assignment.checkpointSeconds;
  }
}

export function jobShelf({ assignment, parcels, supervisor }: Session): Shelf {
  return {
    owner: () => assignment.job,
    async read() {
      const path = await supervisor.fetchCheckpoint();
      return path === undefined ? undefined : readFile(path);
    },
    write: async (bytes) => supervisor.saveCheckpoint(await parcels.store('scratch', bytes)),
  };
}

export function taskShelf({ parcels, supervisor }: Session, keyOf: () => string): Shelf {
  return {
    owner: keyOf,
    async read() {
      const saved = await supervisor.findSavedTask(keyOf());
      return saved && !saved.isFinished ? parcels.unpack(saved.value) : undefined;
    },
    async write(bytes) {
      await supervisor.saveTask({
        key: keyOf(),
        isFinished: false,
        value: await parcels.keep(bytes),
      });
    },
  };
}

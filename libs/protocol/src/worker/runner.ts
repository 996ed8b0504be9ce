import type { Content, Progress, StoredBlob } from '@shiftwork/spec';
import type { Area, Assignment, Outcome } from './leases';
import type { Helper, Payload, SavedTask, TaskOrder, TaskReply } from './tasks';

/** Within a machine, a large value is a file. It is stored only if it must leave. */
export type LocalPayload = Payload | { path: string };

export interface LocalOrder extends Omit<TaskOrder, 'item' | 'shared'> {
  item: LocalPayload;
  shared: LocalPayload;
}

export interface LocalReply extends Omit<TaskReply, 'result'> {
  result?: LocalPayload;
}

/** An assignment without its credentials, and with the places on this machine that it may use. */
export interface RunnerAssignment extends Omit<
  Assignment,
  'lease' | 'token' | 'role' | 'execution' | 'checkpoint' | 'owner'
> {
  worker: string;
  /** Removed when the lease ends. */
  scratchFolder: string;
  /** Kept between jobs, for what is derived from inputs. */
  cacheFolder: string;
  cacheBytes: number;
  checkpointSeconds: number;
  /** What to spawn for the job's methods in Python, if it has any. */
  python?: {
    program: string;
    parameters: string[];
    env: Record<string, string | undefined>;
    cwd: string;
  };
}

/** Sent to a runner outside its calls. It forgets its job and is ready again, or else it exits. */
export const RESET = 'reset';

/** What a runner says once it can take a job. */
export interface RunnerReady {
  residentBytes: number;
}

/** What a supervisor may ask of its runner. */
export interface RunnerCalls {
  runAttempt(assignment: RunnerAssignment): Promise<Outcome>;
  joinAttempt(assignment: RunnerAssignment): void;
  runTask(order: LocalOrder): Promise<LocalReply>;
  setHelpers(helpers: Helper[]): void;
  receiveReply(reply: LocalReply): void;
  /** Asks it to write its next checkpoint and stop there. */
  stopAtCheckpoint(): void;
}

/** What a runner may ask of its supervisor, which alone can reach the server and the store. */
export interface SupervisorCalls {
  /** The local path of an input's file or folder. */
  fetchContent(content: Content): Promise<string>;
  /** The path of a fresh copy of a scratch blob, or nothing if the blob is gone. */
  fetchScratch(blob: StoredBlob): Promise<string | undefined>;
  /** The path of the checkpoint to continue from, if there is one. */
  fetchCheckpoint(): Promise<string | undefined>;
  discardPayload(payload: LocalPayload): Promise<void>;
  storeFile(area: Area, path: string): Promise<StoredBlob>;
  /** The same for a file that is not needed any more, and may be gone afterwards. */
  handOverFile(area: Area, path: string): Promise<StoredBlob>;
  recordMetrics(step: number, values: Record<string, number>): void;
  recordProgress(progress: Progress): void;
  recordTasks(countsByWorker: Record<string, number>): void;
  log(text: string): void;
  warn(message: string): void;
  saveCheckpoint(blob: StoredBlob): Promise<void>;
  saveTask(saved: SavedTask): Promise<void>;
  findSavedTask(key: string): Promise<SavedTask | undefined>;
  wantHelpers(count: number): Promise<void>;
  dispatch(loan: string, orders: LocalOrder[]): Promise<void>;
}

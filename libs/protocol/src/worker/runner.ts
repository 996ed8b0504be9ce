import type { Content, StoredBlob } from '../api/artifact';
import type { Progress } from '../api/job';
import type { Assignment, Outcome } from './leases';
import type { Dispatch, FanOutNews, TaskOrder, TaskUpdate } from './tasks';

/** An assignment without its credentials, and with the places on this machine that it may use. */
export interface RunnerAssignment extends Omit<Assignment, 'lease' | 'token'> {
  worker: string;
  /** Removed when the lease ends. */
  scratchFolder: string;
  /** Kept between jobs, for what is derived from inputs. */
  cacheFolder: string;
  checkpointSeconds: number;
}

/** What a supervisor may ask of its runner. */
export interface RunnerCalls {
  /** Answers once the runner has loaded its code. */
  ready(): void;
  runAttempt(assignment: RunnerAssignment): Promise<Outcome>;
  joinAttempt(assignment: RunnerAssignment): void;
  runTask(order: TaskOrder): Promise<TaskUpdate>;
  receiveNews(news: FanOutNews): void;
  /** Asks it to write its next checkpoint and stop there. */
  stopAtCheckpoint(): void;
}

/** What a runner may ask of its supervisor, which alone can reach the server and the store. */
export interface SupervisorCalls {
  /** The local path of a file or folder. */
  fetchContent(content: Content): Promise<string>;
  fetchBlob(blob: StoredBlob): Promise<string>;
  /** Moves a local file into the store. */
  storeFile(path: string): Promise<StoredBlob>;
  recordMetrics(step: number, values: Record<string, number>): void;
  recordProgress(progress: Progress): void;
  recordTasks(countsByWorker: Record<string, number>): void;
  log(text: string): void;
  warn(message: string): void;
  saveCheckpoint(blob: StoredBlob): Promise<void>;
  saveTask(update: TaskUpdate): Promise<void>;
  wantHelpers(count: number): void;
  dispatch(dispatch: Dispatch): Promise<void>;
}

import type { Logger } from 'pino';

export interface SupervisorSettings {
  url: string;
  token: string;
  queueUrl: string;
  name: string;
  pool?: string;
  /** How many threads jobs may book. Most book one. */
  slots: number;
  /** Which GPUs to offer: auto, none, webgpu, cuda, or a list such as cuda:0,2. */
  gpus: string;
  kinds: string[];
  /** The paths of the shared folders that `mount:` names. */
  mounts: Record<string, string>;
  /** The variables of its own environment that commands may see. */
  passEnv: string[];
  /** For cached artifacts and for scratch files. Several supervisors may share it. */
  folder: string;
  /** Inputs that no job has used for a few minutes are deleted from the cache beyond this size. */
  cacheBytes: number;
  /** The script that a runner process starts from. */
  runnerPath: string;
  runnerArguments?: string[];
  /** The time between checkpoints, and so the most work that a crash loses. */
  checkpointSeconds: number;
  /** How long a process that is asked to stop may take before it is killed. */
  graceSeconds: number;
  logger: Logger;
}

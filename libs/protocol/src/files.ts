import type { Content } from './api/artifact';

/** A file or folder of a job's inputs, on this machine. It must not be changed. */
export interface LocalContent extends Content {
  path: string;
}

/** How a running job reaches the files that its spec names. */
export interface InputFiles {
  open(source: string): Promise<LocalContent>;
  /** Outlives the job, so what is derived from an input can be kept under the input's hash. */
  cacheFolder: string;
}

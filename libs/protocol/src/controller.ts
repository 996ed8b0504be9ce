import type { JobError, JobStatus, Progress, Summary } from './api/job';
import type { Output } from './api/outputs';
import type { Spec } from './spec/envelope';

export interface ChildState {
  id: string;
  /** Unique among siblings, such as a step's name. */
  key: string;
  status: JobStatus;
  summary: Summary;
  outputs: Record<string, Output>;
  warnings: string[];
  error: JobError | null;
}

export type ControllerAction =
  | { type: 'start'; key: string; spec: Spec }
  | { type: 'skip'; key: string; spec: Spec; reason: string }
  | { type: 'progress'; progress: Progress }
  | {
      type: 'finish';
      summary: Summary;
      outputs: Record<string, Output>;
      warnings: string[];
      error?: JobError;
    };

/** A kind whose work is done by child jobs. It holds no slot and performs no I/O. */
export interface Controller<OwnSpec = Spec> {
  /** Called whenever a child changes, and again after a restart. */
  plan(spec: OwnSpec, children: ChildState[]): ControllerAction[];
}

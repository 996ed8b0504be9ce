import type { Assignment } from '@shiftwork/protocol';
import type { LeaseFiles } from '../files/lease-files';
import type { SupervisorSettings } from '../settings';
import type { LeaseApi } from './lease-api';
import type { Reporter } from './reporter';

/** What each way of executing a lease is given. */
export interface Work {
  assignment: Assignment;
  settings: SupervisorSettings;
  api: LeaseApi;
  reporter: Reporter;
  files: LeaseFiles;
  /** Empty at the start, and removed at the end. */
  folder: string;
  /** Fires when the work should end at its next checkpoint. */
  yielding: AbortSignal;
  /** Fires when the work should end now. */
  stopping: AbortSignal;
  /** Calls back when the server may have new tasks. */
  onWake(listener: () => void): void;
}

/** Calls back when the signal fires, or at once if it has. */
export function whenAborted(signal: AbortSignal, listener: () => void): void {
  if (signal.aborted) {
    listener();
  } else {
    signal.addEventListener('abort', listener, { once: true });
  }
}

import type { Booking, LeaseRole, Machine, Resources } from '@shiftwork/protocol';

export interface LeaseState {
  id: string;
  job: string;
  role: LeaseRole;
  booking: Booking;
  /** Its devices stay booked until its processes are gone. */
  isStopping: boolean;
}

export interface WorkerState {
  id: string;
  machine: Machine;
  leases: LeaseState[];
}

export interface Demand {
  job: string;
  kind: string;
  resources: Resources;
  /** The shared folders that it reads. */
  mounts?: string[];
}

export interface WaitingJob extends Demand {
  priority: number;
}

/** A running job that has tasks for other slots. */
export interface Borrower extends Demand {
  /** Where its own attempt runs. */
  machine: Machine;
  booking: Booking;
  wanted: number;
}

export interface ClusterState {
  /** Those that take new work. */
  workers: WorkerState[];
  /** Oldest first. */
  waiting: WaitingJob[];
  borrowers: Borrower[];
}

export interface Placement {
  job: string;
  role: LeaseRole;
  worker: string;
  booking: Booking;
}

export interface Plan {
  placements: Placement[];
  /** The loans to take back. */
  recalls: string[];
  /** Why each job that was not placed waits. */
  reasons: Map<string, string>;
}

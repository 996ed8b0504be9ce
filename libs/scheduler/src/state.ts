import type { Booking, LeaseRole, Machine, ProjectPolicy, Resources } from '@shiftwork/protocol';

/** Whose work something is, and how it ranks. */
export interface Standing {
  project: string;
  owner: string;
  priority: number;
  preemptible: boolean;
}

export interface LeaseState extends Standing {
  id: string;
  job: string;
  role: LeaseRole;
  booking: Booking;
  /** Its devices stay booked until its processes are gone. */
  isStopping: boolean;
  /** The job whose reserved room it uses meanwhile, and which may put it out. */
  backfillFor: string | null;
}

export interface WorkerState {
  id: string;
  machine: Machine;
  /** False for one that is draining or silent. Its leases still count towards shares and quotas. */
  isOpen: boolean;
  /** Oldest first. */
  leases: LeaseState[];
}

export interface Demand {
  job: string;
  kind: string;
  resources: Resources;
  /** The shared folders that it reads. */
  mounts?: string[];
}

/** What a job reserves while it is next in line for its project's quota. */
export const QUOTA = 'quota';

export interface WaitingJob extends Demand, Standing {
  /** What the last plan reserved for it: a worker's id, or QUOTA. */
  reservation: string | null;
}

/** A running job that has tasks for other slots. */
export interface Borrower extends Demand {
  project: string;
  /** Where its own attempt runs. */
  machine: Machine;
  booking: Booking;
  wanted: number;
}

export interface Amounts {
  gpus: number;
  threads: number;
  memory: number;
}

/** What an owner has held of late, on average. */
export interface Usage extends Amounts {
  project: string;
  owner: string;
}

export interface ClusterState {
  workers: WorkerState[];
  /** Oldest first. */
  waiting: WaitingJob[];
  borrowers: Borrower[];
  projects: Record<string, ProjectPolicy>;
  usage: Usage[];
}

export interface Placement {
  job: string;
  role: LeaseRole;
  worker: string;
  booking: Booking;
  backfillFor?: string;
}

export interface Wait {
  reason: string;
  reservation: string | null;
}

export interface Plan {
  placements: Placement[];
  /** The leases to end: loans at once, and attempts at their next checkpoint. */
  evictions: string[];
  /** For each job that was not placed. */
  waits: Map<string, Wait>;
}

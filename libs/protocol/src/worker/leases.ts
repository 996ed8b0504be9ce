import {
  blobSchema,
  type Content,
  jobErrorSchema,
  outputSchema,
  progressSchema,
  sha256Schema,
  type Spec,
  type StoredBlob,
  summarySchema,
  trackedSchema,
} from '@shiftwork/spec';
import { z } from 'zod';
import { logLineSchema, metricPointSchema } from '../api/events';
import { type Booking, machineSchema, utilizationSchema } from './machine';
import type { SavedTask } from './tasks';

/** Raised when workers and servers of different releases can no longer work together. */
export const WORKER_PROTOCOL = 2;

export const HEARTBEATS_PER_LEASE = 8;

/** A tunnel ends with its pool's process, so the workers behind it outlast a restart of that. */
export const LEAST_TUNNEL_LEASE_SECONDS = 300;

export const LEASE_TOKEN_HEADER = 'shiftwork-lease-token';

/** A lease lets a worker run a job's attempt, or lends one of its slots to that attempt. */
export type LeaseRole = 'attempt' | 'loan';

/** What a worker's queue carries. A message is only a prompt: the facts stay in Postgres. */
export interface WorkerMessage {
  /** `forfeit` says that the lease has run out, for a worker that cannot ask. */
  type: 'start' | 'stop' | 'forfeit';
  lease: string;
}

export const heartbeatSchema = z.object({
  protocol: z.number().int(),
  machine: machineSchema,
  /** False while it shuts down, or lacks its queue, its store or its disk. */
  accepting: z.boolean(),
  /** It has been told to stop, so its jobs are not to blame if it now falls silent. */
  leaving: z.boolean().optional(),
  /** False if it takes its messages from the server, over HTTP. */
  hasQueue: z.boolean().optional(),
  hasTunnel: z.boolean().optional(),
  leases: z.array(z.uuid()),
});
export type Heartbeat = z.output<typeof heartbeatSchema>;

export interface StopOrder {
  lease: string;
  /** Whether the job will go on later, so that a last checkpoint is worth waiting for. */
  checkpoint: boolean;
  /** The server has freed its devices already, and may give them to another job. */
  isForfeit?: boolean;
}

export interface HeartbeatReply {
  nextInSeconds: number;
  /** It has no work, but a job waits for it and for other workers. */
  isReserved?: boolean;
  stop: StopOrder[];
  /** The leases that wait for its claim. */
  offers?: string[];
}

export interface StoreProbe {
  url?: string;
}

/** All that a worker needs to start on a lease. */
export interface Assignment {
  lease: string;
  token: string;
  role: LeaseRole;
  job: string;
  owner: string;
  /** Whether it belongs to a sweep or a pipeline, so that more like it may follow. */
  isChild: boolean;
  attempt: number;
  execution: 'compute' | 'command';
  spec: Spec;
  booking: Booking;
  /** Only for a job of several nodes. Rank 0 reports the job's metrics and checkpoints. */
  node?: { rank: number; count: number };
  /** The files of the spec's inputs, by pinned source. */
  files: Record<string, Content>;
  checkpoint: StoredBlob | null;
  /** The results that earlier attempts saved. */
  finishedTasks: SavedTask[];
}

/** Where a node can be reached by the others. */
export const endpointSchema = z.object({
  address: z.string().min(1).max(255),
  port: z.number().int().min(1).max(65_535),
});
export type Endpoint = z.output<typeof endpointSchema>;

export interface Rendezvous {
  /** Rank 0's, once every node is ready to start. */
  master: Endpoint | null;
}

const point = metricPointSchema.shape;

/** Metric points in columns, which cost far less than rows to write, check and store. */
const pointBatchSchema = z.object({
  /** The first point's sequence. The others follow it without a gap. */
  first: point.sequence,
  keys: z.array(point.key),
  steps: z.array(point.step),
  values: z.array(point.value),
  /** In milliseconds since 1970. */
  times: z.array(z.number()),
});
export type PointBatch = z.output<typeof pointBatchSchema>;

export const reportSchema = z.object({
  points: pointBatchSchema.optional(),
  logs: z.array(logLineSchema).default([]),
  warnings: z.array(z.string()).default([]),
  progress: progressSchema.optional(),
  tasks: z.record(z.string(), z.number().int()).optional(),
  tracked: trackedSchema.optional(),
  utilization: utilizationSchema.optional(),
  /** Files that stay the job's outputs even if it does not succeed. */
  outputs: z.record(z.string(), outputSchema).optional(),
  /** For each metric, the step from which this attempt repeats what earlier ones reported. */
  rewinds: z.record(z.string(), z.number().int()).optional(),
  /** For each metric, the sequence up to which its points are taken back, with all earlier attempts'. */
  dropped: z.record(z.string(), z.number().int()).optional(),
  /** `sequence` is that of the last metric point which the checkpoint's state has produced. */
  checkpoint: blobSchema.extend({ sequence: z.number().int() }).optional(),
});
export type Report = z.output<typeof reportSchema>;

export const outcomeSchema = z.discriminatedUnion('status', [
  z.object({
    status: z.literal('succeeded'),
    summary: summarySchema,
    outputs: z.record(z.string(), outputSchema),
  }),
  z.object({ status: z.literal('failed'), error: jobErrorSchema }),
  z.object({ status: z.literal('stopped') }),
]);

/** How a lease ended. It is sent once the lease's processes are gone, and frees the slot. */
export type Outcome = z.output<typeof outcomeSchema>;

export const endingSchema = z.object({
  outcome: outcomeSchema,
  /** The worker is shutting down, which excuses a failure of the job's other nodes. */
  leaving: z.boolean().optional(),
  /** The lease's last, which so needs no request of its own. */
  report: reportSchema.omit({ checkpoint: true }).optional(),
});
export type Ending = z.output<typeof endingSchema>;

export interface OutcomeReply {
  /** The leases that now wait for the worker's claim. */
  offers: string[];
}

/** Artifacts are kept. A job's scratch area holds its checkpoints and its tasks' large values. */
export const areaSchema = z.enum(['artifacts', 'scratch']);
export type Area = z.output<typeof areaSchema>;

export const transferRequestSchema = blobSchema.extend({
  area: areaSchema,
  direction: z.enum(['upload', 'download']),
});
export type TransferRequest = z.output<typeof transferRequestSchema>;

/** Small artifacts are fetched many at a time, since a request costs more than their bytes. */
export const BUNDLE = { files: 64, fileBytes: 2 ** 19 };

export const bundleRequestSchema = z.object({
  blobs: z.array(blobSchema.refine(({ size }) => size <= BUNDLE.fileBytes)).max(BUNDLE.files),
});
export type BundleRequest = z.output<typeof bundleRequestSchema>;

export const corruptionSchema = z.object({ sha256: sha256Schema });
export type Corruption = z.output<typeof corruptionSchema>;

/** Where to move a blob's bytes. Without a URL they pass through the api. */
export interface Transfer {
  isStored: boolean;
  url: string | null;
  /** Its place in the store, for a worker that shares the server's disk. */
  key: string;
}

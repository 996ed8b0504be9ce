import { z } from 'zod';
import { blobSchema, type Content, sha256Schema, type StoredBlob } from '../api/artifact';
import { logLineSchema, metricPointSchema } from '../api/events';
import { jobErrorSchema, progressSchema, summarySchema, trackedSchema } from '../api/job';
import { outputSchema } from '../api/outputs';
import type { Spec } from '../spec/envelope';
import { type Booking, machineSchema } from './machine';
import type { SavedTask } from './tasks';

/** Raised when workers and servers of different releases can no longer work together. */
export const WORKER_PROTOCOL = 1;

export const LEASE_TOKEN_HEADER = 'shiftwork-lease-token';

/** A lease lets a worker run a job's attempt, or lends one of its slots to that attempt. */
export type LeaseRole = 'attempt' | 'loan';

/** What a worker's queue carries. A message is only a prompt: the facts stay in Postgres. */
export interface WorkerMessage {
  type: 'start' | 'tasks' | 'stop';
  lease: string;
}

export const heartbeatSchema = z.object({
  protocol: z.number().int(),
  machine: machineSchema,
  /** False while it shuts down. */
  accepting: z.boolean(),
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
  stop: StopOrder[];
}

/** All that a worker needs to start on a lease. */
export interface Assignment {
  lease: string;
  token: string;
  role: LeaseRole;
  job: string;
  attempt: number;
  execution: 'compute' | 'command';
  spec: Spec;
  booking: Booking;
  /** The files of the spec's inputs, by pinned source. */
  files: Record<string, Content>;
  checkpoint: StoredBlob | null;
  /** The results that earlier attempts saved. */
  finishedTasks: SavedTask[];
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
  /** Files that stay the job's outputs even if it does not succeed. */
  outputs: z.record(z.string(), outputSchema).optional(),
  /** For each metric, the step from which this attempt repeats what earlier ones reported. */
  rewinds: z.record(z.string(), z.number().int()).optional(),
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

export const outcomeQuerySchema = z.object({
  /** The id for a lease in the ended one's place. A worker that loses the reply claims it by this. */
  successor: z.uuid(),
});
export type OutcomeQuery = z.output<typeof outcomeQuerySchema>;

export interface OutcomeReply {
  /** The successor, if there is one. It is claimed already. */
  next?: Assignment;
}

/** Artifacts are kept. A job's scratch area holds its checkpoints and its tasks' large values. */
export const areaSchema = z.enum(['artifacts', 'scratch']);
export type Area = z.output<typeof areaSchema>;

export const transferRequestSchema = blobSchema.extend({
  area: areaSchema,
  direction: z.enum(['upload', 'download']),
});
export type TransferRequest = z.output<typeof transferRequestSchema>;

export const corruptionSchema = z.object({
  sha256: sha256Schema,
  /** The manifest of the folder that it was wanted for. */
  within: sha256Schema.optional(),
});
export type Corruption = z.output<typeof corruptionSchema>;

/** Where to move a blob's bytes. Without a URL they pass through the api. */
export interface Transfer {
  isStored: boolean;
  url: string | null;
}

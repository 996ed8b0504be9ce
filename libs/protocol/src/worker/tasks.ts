import { z } from 'zod';
import { blobSchema, sha256Schema } from '../api/artifact';
import { jobErrorSchema } from '../api/job';

/** An encoded value: small ones travel inline as base64, large ones through the store. */
export const parcelSchema = z.union([z.object({ inline: z.string() }), blobSchema]);
export type Parcel = z.output<typeof parcelSchema>;

export const taskOrderSchema = z.object({
  /** Counts the orders of one attempt. A task that is ordered again gets a new number. */
  number: z.number().int(),
  /** A hash of the task's name and arguments, so it is the same in every attempt. */
  key: sha256Schema,
  name: z.string(),
  item: parcelSchema,
  shared: parcelSchema,
});
export type TaskOrder = z.output<typeof taskOrderSchema>;

export const dispatchSchema = z.object({ loan: z.uuid(), orders: z.array(taskOrderSchema) });
export type Dispatch = z.output<typeof dispatchSchema>;

export const taskReplySchema = z.object({
  number: z.number().int(),
  result: parcelSchema.optional(),
  /** Whether the result is kept for later attempts, so that its reader must leave it in place. */
  isSaved: z.boolean().optional(),
  error: jobErrorSchema.optional(),
});
export type TaskReply = z.output<typeof taskReplySchema>;

/** What a long task leaves for later attempts: its latest checkpoint, and at last its result. */
export const savedTaskSchema = z.object({
  key: sha256Schema,
  isFinished: z.boolean(),
  value: parcelSchema,
});
export type SavedTask = z.output<typeof savedTaskSchema>;

export const helpersWantedSchema = z.object({ count: z.number().int().min(0) });

/** What an attempt knows of its fan-out. The server holds its reply until there is more to know. */
export const newsQuerySchema = z.object({
  loans: z.array(z.uuid()),
  /** The numbers of the last news' replies, which the server may now forget. */
  received: z.array(z.number().int()),
});
export type NewsQuery = z.output<typeof newsQuerySchema>;

export interface Helper {
  loan: string;
  worker: string;
}

export interface FanOutNews {
  helpers: Helper[];
  replies: TaskReply[];
}

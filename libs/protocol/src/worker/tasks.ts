import { z } from 'zod';
import { blobSchema, sha256Schema } from '../api/artifact';
import { jobErrorSchema } from '../api/job';

/** An encoded value: small ones travel inline as base64, large ones through the store. */
export const parcelSchema = z.union([z.object({ inline: z.string() }), blobSchema]);
export type Parcel = z.output<typeof parcelSchema>;

export const taskOrderSchema = z.object({
  /** A hash of the task's name and arguments, so it is the same in every attempt. */
  key: sha256Schema,
  name: z.string(),
  item: parcelSchema,
  shared: parcelSchema,
  checkpoint: parcelSchema.nullable(),
});
export type TaskOrder = z.output<typeof taskOrderSchema>;

export const dispatchSchema = z.object({ loan: z.uuid(), tasks: z.array(taskOrderSchema) });
export type Dispatch = z.output<typeof dispatchSchema>;

export const taskUpdateSchema = z.object({
  key: sha256Schema,
  checkpoint: parcelSchema.nullish(),
  result: parcelSchema.nullish(),
  error: jobErrorSchema.nullish(),
});
export type TaskUpdate = z.output<typeof taskUpdateSchema>;

/** What earlier attempts left of a task. */
export type SavedTask = Omit<TaskUpdate, 'error'>;

/** What an attempt knows of its fan-out. The server holds its reply until there is more to know. */
export const fanOutQuerySchema = z.object({
  wanted: z.number().int().min(0),
  helpers: z.array(z.uuid()),
  awaited: z.array(sha256Schema),
});
export type FanOutQuery = z.output<typeof fanOutQuerySchema>;

export interface Helper {
  loan: string;
  worker: string;
}

export interface FanOutNews {
  helpers: Helper[];
  finished: TaskUpdate[];
}

import { z } from 'zod';
import { label } from '../spec/choice';

export const gpuSchema = z.object({
  index: z.number().int().min(0),
  provider: z.enum(['cuda', 'webgpu']),
  name: z.string().max(200),
});
export type Gpu = z.output<typeof gpuSchema>;

/** What a worker offers. */
export const machineSchema = z.object({
  name: z.string().min(1).max(200),
  pool: label.nullable(),
  threads: z.number().int().min(1),
  memory: z.number().int().min(0),
  gpus: z.array(gpuSchema),
  /** Architecture and vector instructions. Results are bit-identical only where it is the same. */
  processor: z.string().max(200),
  codeVersion: z.string().max(200),
  kinds: z.array(z.string().max(200)),
  /** The names of the shared folders that it can read. */
  mounts: z.array(label).optional(),
});
export type Machine = z.output<typeof machineSchema>;

/** The part of a machine that one lease holds. */
export const bookingSchema = z.object({
  threads: z.number().int(),
  memory: z.number(),
  gpus: z.array(gpuSchema.extend({ share: z.number() })),
});
export type Booking = z.output<typeof bookingSchema>;

export const workerSchema = machineSchema
  .extend({
    id: z.uuid(),
    online: z.boolean(),
    draining: z.boolean().describe('It finishes what it has, and is given nothing more.'),
    lastSeenAt: z.iso.datetime(),
    running: z.array(
      z.object({
        job: z.uuid().nullable().describe("Null for another project's."),
        role: z.enum(['attempt', 'loan']),
        booking: bookingSchema,
      }),
    ),
  })
  .meta({ id: 'Worker' });
export type WorkerSummary = z.output<typeof workerSchema>;

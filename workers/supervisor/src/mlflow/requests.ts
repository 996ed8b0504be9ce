import { LIMITS, numeric } from '@shiftwork/protocol';
import { z } from 'zod';

// MLflow's messages, with its limits. They follow protobuf's JSON, where a number may be text.

const text = (longest: number) =>
  z
    .string()
    .max(longest)
    .refine((value) => !/\0|\p{Surrogate}/u.test(value), 'holds a NUL or half a character');

export const key = text(LIMITS.metricKeyLength).min(1);
export const name = text(500).min(1);
const integer = numeric(z.number().int());

export const metric = z.object({
  key,
  value: z.union(
    [z.number(), z.enum(['NaN', 'Infinity', '-Infinity']).transform(Number)],
    'needs a number',
  ),
  step: integer.default(0),
  timestamp: integer.default(0),
});

export const param = z.object({ key, value: text(6000).default('') });
export const tag = z.object({ key, value: text(8000).default('') });

export const batch = z.object({
  metrics: z.array(metric).max(1000).default([]),
  params: z.array(param).max(100).default([]),
  tags: z.array(tag).max(100).default([]),
});

export const runCreation = z.object({
  run_name: text(500).optional(),
  start_time: integer.optional(),
  tags: batch.shape.tags,
});

export const runUpdate = z.object({
  status: z.enum(['RUNNING', 'SCHEDULED', 'FINISHED', 'FAILED', 'KILLED']).optional(),
  run_name: text(500).optional(),
  end_time: integer.optional(),
});

export type Metric = z.output<typeof metric>;
export type Pair = z.output<typeof param>;
export type RunCreation = z.output<typeof runCreation>;

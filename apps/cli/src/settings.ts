import { bytes, count, numeric, seconds, validate } from '@shiftwork/spec';
import { LIMITS } from '@shiftwork/util';
import { z } from 'zod';

// Settings come from the environment, so that secrets stay out of the list of processes.

const token = z
  .string()
  .regex(/^\S{16,}$/, 'needs 16 or more characters. Try: openssl rand -hex 24');
const urlOf = (protocol: RegExp, example: string) =>
  z.url({ protocol, error: `needs a URL such as ${example}` });
const queueUrl = urlOf(/^(rediss?|postgres(ql)?)$/, 'redis://localhost:6379');

export const tuningSettings = z.object({
  SHIFTWORK_LEASE_SECONDS: numeric(z.number().min(1))
    .default(15)
    .describe('For the server: a worker that is silent this long loses its jobs.'),
  SHIFTWORK_CHECKPOINT_SECONDS: seconds
    .default(15)
    .describe("For a worker: the least time between a job's checkpoints."),
  SHIFTWORK_GRACE_SECONDS: seconds
    .default(20)
    .describe('For a worker: how long a job may take to stop, before it is killed.'),
  SHIFTWORK_SANDBOX: z
    .enum(['auto', 'off'])
    .default('auto')
    .describe('For a worker: "off" runs commands in no sandbox.'),
  SHIFTWORK_CACHE_SIZE: bytes
    .prefault('50GiB')
    .describe(
      'For a worker: beyond this, the cached inputs and environments that were used longest ago are deleted.',
    ),
  SHIFTWORK_NODE_ADDRESS: z
    .union([z.ipv4(), z.ipv6()], 'needs an IP address')
    .optional()
    .describe(
      'For a worker: its address for the other nodes of a job. By default, the one from which it reaches the server.',
    ),
  SHIFTWORK_REQUESTS_PER_MINUTE: count
    .default(LIMITS.requestsPerMinute)
    .describe('For the server: the limit for each token, in each process.'),
  SHIFTWORK_LOG_LEVEL: z
    .enum(['debug', 'info', 'warn', 'error'])
    .optional()
    .describe('debug, info, warn or error. By default info, or warn in the embedded stack.'),
});

export const gpuSettings = z.object({
  SHIFTWORK_GPU_CHECK: z
    .enum(['on', 'off'])
    .default('on')
    .describe('For a worker: "off" offers its GPUs without testing them.'),
});

export const serverSettings = z.object({
  SHIFTWORK_DATABASE_URL: urlOf(
    /^postgres(ql)?$/,
    'postgres://user:password@localhost/shiftwork',
  ).describe('For the server: postgres://... It runs any new migrations when it starts.'),
  SHIFTWORK_QUEUE_URL: queueUrl.describe(
    "For the server, and optionally workers: redis://... of a server or a cluster's node, or postgres://...",
  ),
  SHIFTWORK_STORAGE: z.string().describe('For the server: s3://BUCKET/PREFIX, or a folder.'),
  SHIFTWORK_ADMIN_TOKEN: token
    .optional()
    .describe(
      'For the server: an admin token to accept, also after all others are lost. Without it, the first start writes one to "token" in SHIFTWORK_HOME.',
    ),
  SHIFTWORK_WORKER_TOKEN: token
    .optional()
    .describe('For the server: a token to accept from workers.'),
});

export const clientSettings = z.object({
  SHIFTWORK_URL: urlOf(/^https?$/, 'http://localhost:7447').describe(
    'The server, for commands and workers. Without it, they use the embedded stack.',
  ),
  SHIFTWORK_TOKEN: z.string().trim().describe('The token for that server.'),
});

export const workerSettings = clientSettings.extend({
  SHIFTWORK_URL: urlOf(/^(https?|tls)$/, 'http://localhost:7447'),
  SHIFTWORK_QUEUE_URL: queueUrl.optional(),
});

/** An empty variable counts as unset, as container files often leave them. */
export function readSettings<Schema extends z.ZodType>(
  schema: Schema,
  variables = process.env,
): z.output<Schema> {
  const given = Object.entries(variables).filter(([, value]) => value !== '');
  return validate(schema, Object.fromEntries(given));
}

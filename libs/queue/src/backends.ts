import { InputError, type WorkerMessage } from '@shiftwork/protocol';
import { createPostgresBackend, Queue, withBackend, Worker } from 'bullmq';
import { checkPostgres, checkRedis } from './checks';
import { outlastLostConnections } from './lost-connections';

interface Closable {
  on(event: 'error', listener: (error: Error) => void): unknown;
  waitUntilReady(): Promise<unknown>;
  close(force?: boolean): Promise<void>;
}

export type Producer = Closable &
  Pick<Queue<WorkerMessage>, 'obliterate'> & {
    addBulk(jobs: Parameters<Queue<WorkerMessage>['addBulk']>[0]): Promise<unknown>;
  };

export type Consumer = Closable & {
  getBackend(): { disconnectBlocking(wait: boolean): Promise<void> };
};

type Processor = (job: { data: WorkerMessage }) => Promise<void>;

/** BullMQ on one kind of server. */
export interface Backend {
  producer(queue: string): Producer;
  consumer(queue: string, process: Processor): Consumer;
  /** Fails if the server cannot be reached, and warns of settings that could lose messages. */
  check(): Promise<string[]>;
}

const CONSUMER_OPTIONS = { concurrency: 8 };
const REDIS_COMMAND_TIMEOUT_MS = 5000;

export function backendFor(url: string): Backend {
  if (/^rediss?:/.test(url)) {
    return redisBackend(url);
  }
  if (/^postgres(ql)?:/.test(url)) {
    return postgresBackend(url);
  }
  throw new InputError('The URL of a queue starts with redis://, rediss:// or postgres://.');
}

function redisBackend(url: string): Backend {
  const prefix = 'shiftwork';
  // While Redis is away a send must fail, so that the outbox keeps the message.
  const failingFast = { url, commandTimeout: REDIS_COMMAND_TIMEOUT_MS, retryStrategy: () => null };
  return {
    check: () => checkRedis(url),
    producer: (queue) => new Queue<WorkerMessage>(queue, { prefix, connection: failingFast }),
    consumer: (queue, process) =>
      new Worker<WorkerMessage>(queue, process, {
        ...CONSUMER_OPTIONS,
        prefix,
        connection: { url },
      }),
  };
}

function postgresBackend(connectionString: string): Backend {
  outlastLostConnections();
  const classes = withBackend(createPostgresBackend);
  // Each queue and each worker opens a pool of its own.
  const connection = { connectionString, migrate: true, max: 3 };
  return {
    check: () => checkPostgres(connectionString),
    producer: (queue) => new classes.Queue<WorkerMessage>(queue, { connection }),
    consumer: (queue, process) =>
      new classes.Worker<WorkerMessage>(queue, process, { ...CONSUMER_OPTIONS, connection }),
  };
}

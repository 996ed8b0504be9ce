import { setTimeout as sleep } from 'node:timers/promises';
import type { WorkerMessage } from '@shiftwork/protocol';
import { type Backend, backendFor, type Consumer, type Producer } from './backends';

export interface Envelope {
  /** While a message waits, another with its id is dropped. */
  id: string;
  message: WorkerMessage;
}

/** A server that is away must not keep a process from stopping. */
const CLOSING_MS = 5000;

/** History belongs in PostgreSQL, so the queue keeps none. */
const JOB_OPTIONS = { removeOnComplete: true, removeOnFail: true };

/** One BullMQ queue for each worker. A message may arrive twice, or be lost with its server. */
export class WorkerQueues {
  private readonly backend: Backend;
  private readonly producers = new Map<string, Producer>();
  private readonly consumers: Consumer[] = [];

  constructor(
    url: string,
    private readonly onError: (error: Error) => void,
  ) {
    this.backend = backendFor(url);
  }

  async send(worker: string, envelopes: Envelope[]): Promise<void> {
    const jobs = envelopes.map(({ id, message }) => ({
      name: message.type,
      data: message,
      // BullMQ refuses an id that is all digits.
      opts: { ...JOB_OPTIONS, jobId: `message-${id}` },
    }));
    try {
      await this.producerFor(worker).addBulk(jobs);
    } catch (error) {
      // A producer that has lost its connection does not make another.
      await this.closeProducer(worker);
      throw error;
    }
  }

  check(): Promise<string[]> {
    return this.backend.check();
  }

  /** Opens the connection ahead of need, so that a worker's first message is not late. */
  async prepare(worker: string): Promise<void> {
    await this.producerFor(worker).waitUntilReady();
  }

  async consume(worker: string, receive: (message: WorkerMessage) => void): Promise<void> {
    const consumer = this.backend.consumer(queueName(worker), ({ data }) => {
      receive(data);
      return Promise.resolve();
    });
    consumer.on('error', this.onError);
    this.consumers.push(consumer);
    await consumer.waitUntilReady();
  }

  /** Deletes the queue of a worker that is gone. */
  async remove(worker: string): Promise<void> {
    await this.producerFor(worker).obliterate({ force: true });
    await this.closeProducer(worker);
  }

  async close(): Promise<void> {
    const producers = [...this.producers.keys()].map((worker) => this.closeProducer(worker));
    const consumers = this.consumers.splice(0).map(async (consumer) => {
      await consumer.close(true);
      // A forced close leaves the wait for the next job running, which holds the process for seconds.
      await consumer.getBackend().disconnectBlocking(false);
    });
    const closed = Promise.all([...producers, ...consumers]);
    await Promise.race([closed, sleep(CLOSING_MS, undefined, { ref: false })]);
  }

  private producerFor(worker: string): Producer {
    const known = this.producers.get(worker);
    if (known) {
      return known;
    }
    const producer = this.backend.producer(queueName(worker));
    producer.on('error', this.onError);
    this.producers.set(worker, producer);
    return producer;
  }

  private async closeProducer(worker: string): Promise<void> {
    const producer = this.producers.get(worker);
    this.producers.delete(worker);
    await producer?.close().catch(this.onError);
  }
}

function queueName(worker: string): string {
  return `worker-${worker}`;
}

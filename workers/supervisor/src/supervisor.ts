import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Connection, hasStatus } from '@shiftwork/client';
import {
  type Assignment,
  type Heartbeat,
  type HeartbeatReply,
  InputError,
  type Machine,
  messageOf,
  WORKER_PROTOCOL,
  type WorkerMessage,
} from '@shiftwork/protocol';
import { WorkerQueues } from '@shiftwork/queue';
import type { LocalLoans } from './compute/local-loans';
import { RunnerPool } from './compute/runner-pool';
import { Cache, UPKEEP_MS } from './files/cache';
import { clearAbandonedScratch, hasScratchSpace } from './files/scratch';
import { Lease } from './leases/lease';
import { describeMachine } from './machine';
import type { SupervisorSettings } from './settings';

/** Work goes on while the server is away, and its reports wait this long for it. */
const RETRY_SECONDS = 3600;
const HEARTBEAT_TIMEOUT_MS = 5000;

/** A revoked token, or a server of another protocol. */
const REFUSALS = [401, 403, 409];

/** Offers a machine to the server, and holds the leases that it is given. It never computes. */
export class Supervisor {
  private readonly id = randomUUID();
  private readonly leases = new Map<string, Lease>();
  private readonly localLoans: LocalLoans = new Map();
  private readonly closing = new AbortController();
  private readonly refusal = new AbortController();
  /** Fires, with the server's error as its reason, when the server will have it no longer. */
  readonly refused = this.refusal.signal;
  private readonly machine: Machine;
  private readonly connection: Connection;
  private readonly queues: WorkerQueues;
  private readonly runners: RunnerPool;
  private readonly cache: Cache;
  private isAccepting = true;
  private hadSpace = true;

  constructor(private readonly settings: SupervisorSettings) {
    const { url, token, queueUrl, logger } = settings;
    const warn = (error: Error) => logger.warn(`The queue is failing: ${messageOf(error)}`);
    this.machine = describeMachine(settings);
    this.connection = new Connection({ url, token, retrySeconds: RETRY_SECONDS });
    this.queues = new WorkerQueues(queueUrl, warn);
    this.runners = new RunnerPool(settings.runnerPath, settings.runnerArguments);
    this.cache = new Cache(settings.folder, settings.cacheBytes);
  }

  async start(): Promise<void> {
    try {
      this.runners.prepare();
      await clearAbandonedScratch(this.settings.folder);
      await this.queues.check().catch(explainQueue);
      await this.queues.consume(this.id, (message) => this.receive(message));
      void this.keepBeating(await this.beat());
      void this.keepCacheBounded();
    } catch (error) {
      await this.close();
      throw error;
    }
  }

  /** Hands back every job, each at its next checkpoint, which costs them no retry. */
  async stop(): Promise<void> {
    this.isAccepting = false;
    await this.beat().catch(() => {});
    this.leases.forEach((lease) => lease.stop({ checkpoint: true }));
    const ended = this.untilLeasesEnd();
    await Promise.race([ended, this.untilServerIsAway()]);
    await this.close();
    await ended;
  }

  /** One that was just ending may still bring its successor. */
  private async untilLeasesEnd(): Promise<void> {
    while (this.leases.size > 0) {
      await Promise.all([...this.leases.values()].map(({ ended }) => ended));
    }
  }

  /** After the grace period. While the server answers, a last checkpoint may take any time. */
  private async untilServerIsAway(): Promise<void> {
    await sleep(1000 * this.settings.graceSeconds, undefined, { ref: false });
    try {
      while (true) {
        await sleep(HEARTBEAT_TIMEOUT_MS, undefined, { signal: this.closing.signal });
        await this.beat();
      }
    } catch {
      // It is away, or there is nothing left to wait for.
    }
  }

  private async close(): Promise<void> {
    this.closing.abort();
    await Promise.all([this.queues.close(), this.runners.close()]);
  }

  private receive({ type, lease: id }: WorkerMessage): void {
    if (type === 'tasks') {
      this.leases.get(id)?.wake();
    } else if (type === 'stop') {
      // The reply says which leases to stop, and how.
      this.beat().catch(() => {});
    } else if (this.isAccepting && !this.leases.has(id)) {
      this.take(id);
    }
  }

  private take(id: string, claimed?: Assignment): void {
    const { settings, connection, runners, localLoans, cache } = this;
    const forfeit = [...this.leases.values()].filter(({ isForfeit }) => isForfeit);
    const devicesFree = Promise.all(forfeit.map(({ ended }) => ended));
    const services = {
      settings,
      connection,
      runners,
      localLoans,
      cache,
      devicesFree,
      onSuccessor: (next: string, assignment?: Assignment) => this.take(next, assignment),
      closing: this.closing.signal,
    };
    const lease = new Lease(id, services, claimed);
    if (!this.isAccepting) {
      lease.stop({ checkpoint: true });
    }
    this.leases.set(id, lease);
    void lease.ended.then(() => this.leases.delete(id));
  }

  private async keepCacheBounded(): Promise<void> {
    while (!this.closing.signal.aborted) {
      try {
        await this.cache.markUsed([...this.leases.values()].flatMap(({ inputs }) => inputs));
        await this.cache.trim();
      } catch (error) {
        this.settings.logger.warn(`The cache could not be trimmed: ${messageOf(error)}`);
      }
      await sleep(UPKEEP_MS, undefined, { ref: false });
    }
  }

  private async keepBeating({ nextInSeconds }: HeartbeatReply): Promise<void> {
    let wasReachable = true;
    while (!this.closing.signal.aborted) {
      try {
        await sleep(1000 * nextInSeconds, undefined, { signal: this.closing.signal });
        ({ nextInSeconds } = await this.beat());
        wasReachable = true;
        // In case the queue has lost a message.
        this.leases.forEach((lease) => lease.wake());
      } catch (error) {
        if (REFUSALS.some((status) => hasStatus(error, status))) {
          this.refusal.abort(error);
        }
        if (wasReachable && !this.closing.signal.aborted) {
          this.settings.logger.warn(`Heartbeats are failing: ${messageOf(error)}`);
        }
        wasReachable = false;
      }
    }
  }

  /** A worker with a full disk would take job after job, and use up their retries. */
  private async hasSpace(): Promise<boolean> {
    const hasSpace = await hasScratchSpace(this.settings.folder);
    if (this.hadSpace && !hasSpace) {
      this.settings.logger.warn(
        `No work is taken while the disk of ${this.settings.folder} is full.`,
      );
    }
    this.hadSpace = hasSpace;
    return hasSpace;
  }

  private async beat(): Promise<HeartbeatReply> {
    const json: Heartbeat = {
      protocol: WORKER_PROTOCOL,
      machine: this.machine,
      accepting: (await this.hasSpace()) && this.isAccepting,
      leases: [...this.leases.keys()],
    };
    const options = { json, once: true, signal: AbortSignal.timeout(HEARTBEAT_TIMEOUT_MS) };
    const reply = await this.connection.json<HeartbeatReply>(
      'PUT',
      `/v1/workers/${this.id}`,
      options,
    );
    reply.stop.forEach((order) => this.leases.get(order.lease)?.stop(order));
    return reply;
  }
}

function explainQueue(error: unknown): never {
  throw new InputError(
    `The queue cannot be reached (${messageOf(error)}). Check SHIFTWORK_QUEUE_URL.`,
  );
}

import { randomUUID } from 'node:crypto';
import { mkdir, rm } from 'node:fs/promises';
import { type Connection, hasStatus } from '@shiftwork/client';
import {
  type Assignment,
  messageOf,
  type Outcome,
  type StopOrder,
  toJobError,
} from '@shiftwork/protocol';
import { runCommand } from '../command/run-command';
import { runAttempt } from '../compute/attempt';
import { serveLoan } from '../compute/loan';
import type { LocalLoans } from '../compute/local-loans';
import type { RunnerPool } from '../compute/runner-pool';
import type { Cache } from '../files/cache';
import { LeaseFiles } from '../files/lease-files';
import { attachMounts } from '../files/mounts';
import { scratchFolderFor } from '../files/scratch';
import type { SupervisorSettings } from '../settings';
import { LeaseApi } from './lease-api';
import { Reporter } from './reporter';
import { whenAborted, type Work } from './work';

interface Services {
  settings: SupervisorSettings;
  connection: Connection;
  runners: RunnerPool;
  localLoans: LocalLoans;
  cache: Cache;
  /** Fires when the supervisor will wait no longer. */
  closing: AbortSignal;
  /** Settles when no process of a forfeit lease can still be on the devices. */
  devicesFree: Promise<unknown>;
  /** Without an assignment, the lease may not exist, and a claim will tell. */
  onSuccessor: (lease: string, assignment?: Assignment) => void;
}

/** One lease, from its claim to its outcome. */
export class Lease {
  /** Settles once its processes are gone and its outcome is sent. It never rejects. */
  readonly ended: Promise<void>;
  /** The hashes of its inputs. */
  inputs: string[] = [];
  isForfeit = false;
  private readonly yielding = new AbortController();
  private readonly stopping = new AbortController();
  private onWake = () => {};

  constructor(
    private readonly id: string,
    private readonly services: Services,
    claimed?: Assignment,
  ) {
    this.ended = this.carryOut(claimed).catch((error) => {
      if (!hasStatus(error, 410)) {
        services.settings.logger.warn(`The lease ${id} was given up: ${messageOf(error)}`);
      }
    });
  }

  stop({ checkpoint, isForfeit = false }: Omit<StopOrder, 'lease'>): void {
    this.isForfeit ||= isForfeit;
    (checkpoint ? this.yielding : this.stopping).abort();
  }

  wake(): void {
    this.onWake();
  }

  private async carryOut(claimed?: Assignment): Promise<void> {
    const { logger } = this.services.settings;
    const assignment = claimed ?? (await this.claim());
    const work = this.prepare(assignment);
    const about = { job: assignment.job, attempt: assignment.attempt, role: assignment.role };
    logger.info(about, `Started on a job of the kind ${assignment.spec.kind}`);
    try {
      const status = await this.handOver(work, await this.execute(work));
      logger.info(about, `Ended as ${status}`);
    } finally {
      await rm(work.folder, { recursive: true, force: true });
    }
  }

  private claim(): Promise<Assignment> {
    const { connection, closing } = this.services;
    return connection.json('POST', `/v1/leases/${this.id}/claim`, { signal: closing });
  }

  private async handOver(work: Work, outcome: Outcome): Promise<Outcome['status']> {
    const successor = randomUUID();
    try {
      const { status, next } = await deliver(work, outcome, successor);
      if (next) {
        this.services.onSuccessor(successor, next);
      }
      return status;
    } catch (error) {
      // The outcome may have arrived before, and only its reply have been lost.
      if (hasStatus(error, 410)) {
        this.services.onSuccessor(successor);
      }
      throw error;
    }
  }

  private prepare(assignment: Assignment): Work {
    const { connection, cache, settings, closing } = this.services;
    const api = new LeaseApi(connection, assignment, closing, () =>
      this.stop({ checkpoint: false, isForfeit: true }),
    );
    const folder = scratchFolderFor(settings.folder, this.id);
    const stopping = AbortSignal.any([this.stopping.signal, closing]);
    return {
      assignment,
      settings,
      api,
      folder,
      reporter: new Reporter(api),
      files: new LeaseFiles(api, cache, folder, stopping),
      yielding: this.yielding.signal,
      stopping,
      onWake: (listener) => (this.onWake = listener),
    };
  }

  private async execute(work: Work): Promise<Outcome> {
    const { role, execution } = work.assignment;
    try {
      await mkdir(work.folder, { recursive: true, mode: 0o700 });
      this.inputs = Object.values(work.assignment.files).map(({ sha256 }) => sha256);
      await Promise.all([this.services.cache.markUsed(this.inputs), this.services.devicesFree]);
      if (execution === 'command') {
        return await runCommand(work);
      }
      await attachMounts(work);
      const runner = this.services.runners.take();
      whenAborted(work.stopping, () => void runner.kill());
      const serve = role === 'loan' ? serveLoan : runAttempt;
      return await serve(work, runner, this.services.localLoans).finally(() => runner.kill());
    } catch (error) {
      const wasAsked = work.stopping.aborted || work.yielding.aborted;
      return wasAsked ? { status: 'stopped' } : { status: 'failed', error: toJobError(error) };
    }
  }
}

/** If the server refuses the results, it is told so. Silence would pass for a lost worker. */
async function deliver({ api, reporter }: Work, outcome: Outcome, successor: string) {
  const send = async (sent: Outcome) => {
    const { next } = await api.sendOutcome(sent, successor);
    return { status: sent.status, next };
  };
  try {
    await reporter.flush();
    return await send(outcome);
  } catch (refusal) {
    const { code, message } = toJobError(refusal);
    const error = { code, message: `The server did not take the attempt's results. ${message}` };
    return send({ status: 'failed', error });
  }
}

import { type Connection, hasStatus, type RequestOptions } from '@shiftwork/client';
import {
  type Area,
  type Assignment,
  type Corruption,
  type Dispatch,
  type FanOutNews,
  LEASE_TOKEN_HEADER,
  messageOf,
  type NewsQuery,
  type Outcome,
  type OutcomeReply,
  type Report,
  type SavedTask,
  type TaskOrder,
  type TaskReply,
  type Transfer,
  type TransferRequest,
  TransientError,
} from '@shiftwork/protocol';

/** The server's routes for one lease. Each may be repeated without harm. */
export class LeaseApi {
  constructor(
    private readonly connection: Connection,
    private readonly assignment: Assignment,
    private readonly closing: AbortSignal,
    private readonly onGone: () => void,
  ) {}

  sendReport(json: Report): Promise<void> {
    return this.call('POST', 'reports', { json });
  }

  sendOutcome(json: Outcome, successor: string): Promise<OutcomeReply> {
    return this.call('POST', 'outcome', { json, query: { successor } });
  }

  planTransfer(json: TransferRequest, signal?: AbortSignal): Promise<Transfer> {
    return this.call('POST', 'transfers', { json, signal });
  }

  upload(area: Area, sha256: string, bytes: RequestOptions['bytes']): Promise<void> {
    return this.call('PUT', `files/${area}/${sha256}`, { bytes });
  }

  download(area: Area, sha256: string, signal: AbortSignal): Promise<Response> {
    return this.connection.send(
      'GET',
      this.pathTo(`files/${area}/${sha256}`),
      this.sign({ signal }),
    );
  }

  discard(sha256: string): Promise<void> {
    return this.call('DELETE', `files/scratch/${sha256}`);
  }

  reportCorruption(json: Corruption): Promise<void> {
    return this.call('POST', 'corruptions', { json });
  }

  dropCheckpoint(): Promise<void> {
    return this.call('DELETE', 'checkpoint');
  }

  wantHelpers(count: number): Promise<void> {
    return this.call('PUT', 'helpers', { json: { count } });
  }

  awaitNews(json: NewsQuery, signal: AbortSignal): Promise<FanOutNews> {
    return this.call('POST', 'news', { json, signal });
  }

  dispatch(json: Dispatch): Promise<void> {
    return this.call('POST', 'orders', { json });
  }

  openOrders(): Promise<TaskOrder[]> {
    return this.call('GET', 'orders');
  }

  reply(json: TaskReply): Promise<void> {
    return this.call('POST', 'replies', { json });
  }

  saveTask(json: SavedTask): Promise<void> {
    return this.call('POST', 'saved-tasks', { json });
  }

  findSavedTask(key: string): Promise<SavedTask | undefined> {
    return this.call('GET', `saved-tasks/${key}`);
  }

  private async call<Reply>(method: string, route: string, options: RequestOptions = {}) {
    try {
      return await this.connection.json<Reply>(method, this.pathTo(route), this.sign(options));
    } catch (error) {
      if (hasStatus(error, 410)) {
        this.onGone();
      }
      // The server's own fault, such as a database that went away, is not the job's.
      throw hasStatus(error, 500) ? new TransientError(messageOf(error)) : error;
    }
  }

  private pathTo(route: string): string {
    return `/v1/leases/${this.assignment.lease}/${route}`;
  }

  private sign(options: RequestOptions): RequestOptions {
    const headers = { [LEASE_TOKEN_HEADER]: this.assignment.token };
    // A signal of its own, since fetch leaves a listener on whichever it is given.
    return { headers, ...options, signal: options.signal ?? AbortSignal.any([this.closing]) };
  }
}

import {
  type Artifact,
  type ArtifactFilter,
  type CurveQuery,
  type DownloadQuery,
  isFinal,
  type Job,
  type JobEvent,
  type JobFilter,
  type KindSummary,
  type Lineage,
  type LogQuery,
  type MetricCurve,
  type MetricQuery,
  type Page,
  type StoredLine,
  type StoredPoint,
  type Table,
  type UploadQuery,
  type WorkerSummary,
} from '@shiftwork/protocol';
import { Administration } from './administration';
import { Connection, type ConnectionOptions, type RequestOptions } from './connection';
import { followEvents } from './events';
import { findJob, type LookupOptions } from './lookup';

const WAIT_SECONDS = 30;

export interface Repeatable {
  /** Requests with one key take effect once. By default, each call makes up its own. */
  idempotencyKey?: string;
}

export interface UploadOptions extends Repeatable {
  /** About how many bytes there are, for showing progress. */
  size?: number;
}

/** The REST API, typed. */
export class Client {
  readonly admin: Administration;
  private readonly connection: Connection;

  constructor(options: ConnectionOptions) {
    this.connection = new Connection(options);
    this.admin = new Administration(this.connection);
  }

  /** Takes a spec whose inputs are on the server. A repeated request makes no second job. */
  submit(spec: unknown, options: Repeatable = {}): Promise<Job> {
    return this.connection.json('POST', '/v1/jobs', { json: spec, headers: keyed(options) });
  }

  /** Checks a spec and fills in its defaults, but stores no job. A sweep shows its first trials. */
  dryRun(spec: unknown): Promise<Job> {
    return this.connection.json('POST', '/v1/jobs', { json: spec, query: { dryRun: true } });
  }

  job(id: string): Promise<Job> {
    return this.connection.json('GET', jobPath(id));
  }

  /** Takes an id, the start of one, or a name. Of several jobs with one name, it gives the newest. */
  find(text: string, options?: LookupOptions): Promise<Job> {
    return findJob(this, text, options);
  }

  jobs(query: Partial<JobFilter> = {}): Promise<Page<Job>> {
    return this.connection.json('GET', '/v1/jobs', { query });
  }

  /** Gives the job once it is final. */
  async wait(id: string, signal?: AbortSignal): Promise<Job> {
    const options = { query: { wait: WAIT_SECONDS }, signal };
    while (true) {
      const job = await this.connection.json<Job>('GET', jobPath(id), options);
      if (isFinal(job.status)) {
        return job;
      }
    }
  }

  events(id: string, signal?: AbortSignal): AsyncIterable<JobEvent> {
    return followEvents(this.connection, jobPath(id), signal);
  }

  cancel(id: string): Promise<Job> {
    return this.connection.json('POST', `${jobPath(id)}/cancel`);
  }

  pause(id: string): Promise<Job> {
    return this.connection.json('POST', `${jobPath(id)}/pause`);
  }

  resume(id: string): Promise<Job> {
    return this.connection.json('POST', `${jobPath(id)}/resume`);
  }

  retry(id: string, options: Repeatable = {}): Promise<Job> {
    return this.connection.json('POST', `${jobPath(id)}/retry`, { headers: keyed(options) });
  }

  extend(id: string, by: number, options: Repeatable = {}): Promise<Job> {
    return this.connection.json('POST', `${jobPath(id)}/extend`, {
      json: { by },
      headers: keyed(options),
    });
  }

  metrics(id: string, query: Partial<MetricQuery> = {}): Promise<Page<StoredPoint>> {
    return this.connection.json('GET', `${jobPath(id)}/metrics`, { query });
  }

  /** Each metric with few enough points to draw. */
  curves(id: string, query: Partial<CurveQuery> = {}): Promise<Page<MetricCurve>> {
    return this.connection.json('GET', `${jobPath(id)}/curves`, { query });
  }

  /** A sweep's trials so far, the best first. */
  trials(id: string): Promise<Table> {
    return this.connection.json('GET', `${jobPath(id)}/trials`);
  }

  logs(id: string, query: Partial<LogQuery> = {}): Promise<Page<StoredLine>> {
    return this.connection.json('GET', `${jobPath(id)}/logs`, { query });
  }

  lineage(id: string): Promise<Lineage> {
    return this.connection.json('GET', `${jobPath(id)}/lineage`);
  }

  output(id: string, name: string, query: DownloadQuery = {}): Promise<Response> {
    const path = `${jobPath(id)}/outputs/${encodeURIComponent(name)}`;
    return this.connection.send('GET', path, { query });
  }

  upload(
    query: UploadQuery,
    bytes?: RequestOptions['bytes'],
    options: UploadOptions = {},
  ): Promise<Artifact> {
    return this.connection.json('POST', '/v1/artifacts', { query, bytes, headers: keyed(options) });
  }

  /** Uploads a file that a browser holds. */
  uploadBlob(query: UploadQuery, blob: Blob): Promise<Artifact> {
    return this.connection.json('POST', '/v1/artifacts', { query, blob, headers: keyed({}) });
  }

  artifacts(query: Partial<ArtifactFilter> = {}): Promise<Page<Artifact>> {
    return this.connection.json('GET', '/v1/artifacts', { query });
  }

  download(reference: string, query: DownloadQuery = {}): Promise<Response> {
    return this.connection.send('GET', `/v1/artifacts/${encodeURIComponent(reference)}`, { query });
  }

  deleteJob(id: string): Promise<void> {
    return this.connection.json('DELETE', jobPath(id));
  }

  deleteArtifact(reference: string, query: { project?: string } = {}): Promise<void> {
    return this.connection.json('DELETE', `/v1/artifacts/${encodeURIComponent(reference)}`, {
      query,
    });
  }

  kinds(): Promise<Page<KindSummary>> {
    return this.connection.json('GET', '/v1/kinds');
  }

  workers(): Promise<Page<WorkerSummary>> {
    return this.connection.json('GET', '/v1/workers');
  }
}

/** A page that is served over plain HTTP has no `randomUUID`. */
function keyed({ idempotencyKey }: Repeatable): Record<string, string> {
  const madeUp = () => crypto.getRandomValues(new Uint32Array(4)).join('-');
  return { 'idempotency-key': idempotencyKey ?? madeUp() };
}

function jobPath(id: string): string {
  return `/v1/jobs/${encodeURIComponent(id)}`;
}

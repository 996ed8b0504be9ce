import {
  InputError,
  messageOf,
  type Problem,
  problemSchema,
  TransientError,
} from '@shiftwork/protocol';
import retry from 'p-retry';

export interface ConnectionOptions {
  url: string;
  token: string;
  /** For how long to repeat a request that met a transient fault. */
  retrySeconds?: number;
}

type QueryValue = string | number | boolean | undefined;

export interface RequestOptions {
  query?: Record<string, QueryValue | QueryValue[]>;
  headers?: Record<string, string>;
  json?: unknown;
  /** Opens the body, anew for each try. */
  bytes?: () => AsyncIterable<Uint8Array>;
  /** The body, in a browser, which cannot stream one. */
  blob?: Blob;
  signal?: AbortSignal;
  /** For a request that would do harm if it arrived twice. */
  once?: boolean;
}

/** The server refused a request. */
export class ApiError extends Error {
  override readonly name = 'ApiError';

  constructor(readonly problem: Problem) {
    super(problem.detail);
  }
}

export function hasStatus(error: unknown, status: number): boolean {
  return error instanceof ApiError && error.problem.status === status;
}

const TRANSIENT_STATUSES = [429, 502, 503, 504];

/** HTTP to one server: the token, retries, and problems turned into errors. */
export class Connection {
  constructor(private readonly options: ConnectionOptions) {}

  async json<Reply>(method: string, path: string, options: RequestOptions = {}): Promise<Reply> {
    const text = await this.retrying(options, async () => {
      const response = await this.sendOnce(method, path, options);
      return this.reaching(response.text(), options);
    });
    try {
      return (text === '' ? undefined : JSON.parse(text)) as Reply;
    } catch {
      const fault = `${this.options.url} does not answer as a Shiftwork server does`;
      throw new InputError(`${fault}. Give the server's address, and not that of a page.`);
    }
  }

  send(method: string, path: string, options: RequestOptions = {}): Promise<Response> {
    return this.retrying(options, () => this.sendOnce(method, path, options));
  }

  private retrying<Reply>({ once, signal }: RequestOptions, send: () => Promise<Reply>) {
    return retry(send, {
      retries: once ? 0 : Infinity,
      maxRetryTime: 1000 * (this.options.retrySeconds ?? 5),
      minTimeout: 100,
      maxTimeout: 2000,
      shouldRetry: ({ error }) => error instanceof TransientError,
      signal,
    });
  }

  private async sendOnce(method: string, path: string, options: RequestOptions) {
    const isJson = options.json !== undefined;
    // eslint-disable-next-line @typescript-eslint/no-unnecessary-type-assertion -- the DOM's types lack streamed bodies
    const request = fetch(this.urlOf(path, options), {
      method,
      headers: {
        authorization: `Bearer ${this.options.token}`,
        ...(isJson && { 'content-type': 'application/json' }),
        ...((options.bytes ?? options.blob) && { 'content-type': 'application/octet-stream' }),
        ...options.headers,
      },
      body: isJson ? JSON.stringify(options.json) : (options.blob ?? options.bytes?.()),
      duplex: 'half',
      // To be able to follow a redirect, fetch would keep a whole upload in memory.
      redirect: 'error',
      signal: options.signal,
    } as RequestInit);
    const response = await this.reaching(request, options);
    if (response.ok) {
      return response;
    }
    const problem = await readProblem(response);
    const isTransient = TRANSIENT_STATUSES.includes(problem.status);
    throw isTransient ? new TransientError(problem.detail) : new ApiError(problem);
  }

  private urlOf(path: string, { query = {} }: RequestOptions): URL {
    const url = new URL(this.options.url.replace(/\/+$/, '') + path);
    for (const [name, given] of Object.entries(query)) {
      const values = [given].flat().filter((value) => value !== undefined);
      values.forEach((value) => url.searchParams.append(name, String(value)));
    }
    return url;
  }

  private async reaching<Reply>(step: Promise<Reply>, { signal }: RequestOptions): Promise<Reply> {
    try {
      return await step;
    } catch (error) {
      signal?.throwIfAborted();
      const cause = messageOf((error instanceof Error && error.cause) || error);
      throw new TransientError(`The server at ${this.options.url} cannot be reached (${cause}).`);
    }
  }
}

/** A proxy in between may answer in any form. */
async function readProblem(response: Response): Promise<Problem> {
  const { status, statusText: title, url } = response;
  const parsed = problemSchema.safeParse(await response.json().catch(() => undefined));
  const detail = `${url} answered ${status} ${title}.`;
  return parsed.data ?? { type: 'about:blank', title, status, detail };
}

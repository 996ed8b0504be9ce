import { basename } from 'node:path';
import type { Bytes } from '@shiftwork/files';
import {
  type Artifact,
  type DownloadQuery,
  InputError,
  type Job,
  messageOf,
  type specSchema,
  TransientError,
  type UploadQuery,
} from '@shiftwork/protocol';
import retry from 'p-retry';
import type { z } from 'zod';
import { Client, type Repeatable, type UploadOptions } from './client';
import type { ConnectionOptions } from './connection';
import { saveReply } from './save';
import { uploadInputs, uploadPath } from './upload';

const DOWNLOAD_RETRIES = 3;

/** A spec as people write it: all but `kind` may be left out. */
export type WrittenSpec = z.input<typeof specSchema>;

export interface Transfer {
  direction: 'upload' | 'download';
  name: string;
  /** In bytes. */
  done: number;
  total?: number;
  isOver: boolean;
}

export interface ShiftworkOptions extends Partial<ConnectionOptions> {
  onTransfer?: (transfer: Transfer) => void;
}

export interface StartOptions extends Repeatable {
  /** Where the spec's relative paths start. By default, the working directory. */
  folder?: string;
}

/** The client for Node, which also reads and writes local files. */
export class Shiftwork extends Client {
  private readonly onTransfer: ShiftworkOptions['onTransfer'];

  /** `url` and `token` default to SHIFTWORK_URL and SHIFTWORK_TOKEN. */
  constructor({ onTransfer, ...options }: ShiftworkOptions = {}) {
    const { url = process.env.SHIFTWORK_URL, token = process.env.SHIFTWORK_TOKEN } = options;
    if (!url || !token) {
      throw new InputError('Give {url, token}, or set SHIFTWORK_URL and SHIFTWORK_TOKEN.');
    }
    super({ ...options, url, token });
    this.onTransfer = onTransfer;
  }

  /** Uploads the local files that a spec names, and submits it. */
  async start(spec: WrittenSpec, { folder = '.', ...options }: StartOptions = {}): Promise<Job> {
    return this.submit(await uploadInputs(this, spec, folder), options);
  }

  /** Starts a job, and gives it once it is final, whether or not it has succeeded. */
  async run(spec: WrittenSpec, options?: StartOptions): Promise<Job> {
    return this.wait((await this.start(spec, options)).id);
  }

  /** Uploads a file or a folder, unless the project has its content already. */
  uploadPath(path: string, naming?: Pick<UploadQuery, 'name' | 'project'>): Promise<Artifact> {
    return uploadPath(this, path, naming);
  }

  override upload(
    query: UploadQuery,
    open?: Parameters<Client['upload']>[1],
    options: UploadOptions = {},
  ) {
    if (typeof open !== 'function') {
      return super.upload(query, open, options);
    }
    const name = query.filename ?? query.name ?? 'upload';
    const counted = () => this.counting(open(), { direction: 'upload', name, total: options.size });
    return super.upload(query, counted, options);
  }

  /** Writes a job's output to a file or a folder. */
  saveOutput(id: string, name: string, path: string, query?: DownloadQuery): Promise<void> {
    return this.save(() => this.output(id, name, query), path);
  }

  saveArtifact(reference: string, path: string, query?: DownloadQuery): Promise<void> {
    return this.save(() => this.download(reference, query), path);
  }

  private save(request: () => Promise<Response>, path: string): Promise<void> {
    const download = async () => {
      const reply = await request();
      const total = Number(reply.headers.get('content-length')) || undefined;
      const transfer = { direction: 'download', name: basename(path), total } as const;
      await saveReply(reply, this.counting(bodyOf(reply), transfer), path);
    };
    return retry(download, {
      retries: DOWNLOAD_RETRIES,
      minTimeout: 100,
      shouldRetry: ({ error }) => error instanceof TransientError,
    });
  }

  private async *counting(bytes: Bytes, transfer: Omit<Transfer, 'done' | 'isOver'>) {
    let done = 0;
    try {
      for await (const piece of bytes) {
        done += piece.length;
        this.onTransfer?.({ ...transfer, done, isOver: false });
        yield piece;
      }
    } finally {
      this.onTransfer?.({ ...transfer, done, isOver: true });
    }
  }
}

async function* bodyOf({ body }: Response): AsyncIterable<Uint8Array> {
  try {
    yield* body ?? [];
  } catch (error) {
    throw new TransientError(`The download broke off (${messageOf(error)}).`);
  }
}

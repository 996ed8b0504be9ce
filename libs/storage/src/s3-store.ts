import { createReadStream } from 'node:fs';
import { rm } from 'node:fs/promises';
import type { Readable } from 'node:stream';
import {
  CreateBucketCommand,
  DeleteObjectsCommand,
  GetObjectCommand,
  HeadBucketCommand,
  HeadObjectCommand,
  paginateListObjectsV2,
  PutObjectCommand,
  S3Client,
  S3ServiceException,
} from '@aws-sdk/client-s3';
import { Upload } from '@aws-sdk/lib-storage';
import { getSignedUrl } from '@aws-sdk/s3-request-presigner';
import { chunk, InputError, messageOf, TransientError } from '@shiftwork/protocol';
import type { Store } from './store';

const SIGNING = { expiresIn: 3600 };
const LARGEST_SINGLE_PUT = 5 * 2 ** 30;
const MOST_KEYS_PER_DELETE = 1000;

export class S3Store implements Store {
  private readonly client: S3Client;
  private readonly bucket: string;
  private readonly prefix: string;

  constructor(location: URL, environment: NodeJS.ProcessEnv) {
    this.bucket = location.hostname;
    this.prefix = `${location.pathname}/`.replace(/\/+/g, '/').slice(1);
    this.client = createClient(environment);
  }

  async prepare(): Promise<void> {
    const Bucket = this.bucket;
    try {
      if (!(await unlessNotFound(this.client.send(new HeadBucketCommand({ Bucket }))))) {
        await this.client.send(new CreateBucketCommand({ Bucket }));
      }
    } catch (error) {
      const cure = 'Check AWS_ENDPOINT_URL, AWS_REGION and the credentials.';
      throw new InputError(`The bucket "${Bucket}" cannot be used (${describe(error)}). ${cure}`);
    }
  }

  async moveIn(key: string, path: string): Promise<void> {
    const params = { ...this.locate(key), Body: createReadStream(path) };
    await reaching(new Upload({ client: this.client, params }).done());
    await rm(path);
  }

  async read(key: string): Promise<Readable | undefined> {
    const reply = await reaching(
      unlessNotFound(this.client.send(new GetObjectCommand(this.locate(key)))),
    );
    return reply?.Body as Readable | undefined;
  }

  async sizeOf(key: string): Promise<number | undefined> {
    const reply = await reaching(
      unlessNotFound(this.client.send(new HeadObjectCommand(this.locate(key)))),
    );
    return reply?.ContentLength;
  }

  list(folder: string): Promise<string[]> {
    return reaching(this.listAllPages(folder));
  }

  async delete(keys: string[]): Promise<void> {
    for (const batch of chunk(keys, MOST_KEYS_PER_DELETE)) {
      const Objects = batch.map((key) => ({ Key: this.locate(key).Key }));
      const command = new DeleteObjectsCommand({ Bucket: this.bucket, Delete: { Objects } });
      // S3 answers 200 even if it has deleted nothing.
      const { Errors = [] } = await reaching(this.client.send(command));
      const refusal = Errors.find(({ Code }) => Code !== 'NoSuchKey');
      if (refusal) {
        const fault = `The store would not delete ${refusal.Key} (${refusal.Code}).`;
        throw new InputError(`${fault} Check that its credentials allow s3:DeleteObject.`);
      }
    }
  }

  downloadUrl(key: string): Promise<string> {
    return getSignedUrl(this.client, new GetObjectCommand(this.locate(key)), SIGNING);
  }

  async uploadUrl(key: string, size: number): Promise<string | undefined> {
    if (size > LARGEST_SINGLE_PUT) {
      return undefined;
    }
    return getSignedUrl(this.client, new PutObjectCommand(this.locate(key)), SIGNING);
  }

  close(): void {
    this.client.destroy();
  }

  private async listAllPages(folder: string): Promise<string[]> {
    const query = { Bucket: this.bucket, Prefix: `${this.prefix}${folder}/` };
    const keys: string[] = [];
    for await (const { Contents = [] } of paginateListObjectsV2({ client: this.client }, query)) {
      keys.push(...Contents.map(({ Key = '' }) => Key.slice(this.prefix.length)));
    }
    return keys;
  }

  private locate(key: string) {
    return { Bucket: this.bucket, Key: this.prefix + key };
  }
}

function createClient(environment: NodeJS.ProcessEnv): S3Client {
  // The warning is about later releases of the SDK than the one that is pinned.
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';
  const endpoint = environment.AWS_ENDPOINT_URL_S3 ?? environment.AWS_ENDPOINT_URL;
  const { AWS_ACCESS_KEY_ID: accessKeyId, AWS_SECRET_ACCESS_KEY: secretAccessKey } = environment;
  const sessionToken = environment.AWS_SESSION_TOKEN;
  return new S3Client({
    endpoint,
    requestHandler: { connectionTimeout: 5000, socketTimeout: 60_000 },
    forcePathStyle: endpoint !== undefined,
    region: environment.AWS_REGION ?? 'us-east-1',
    ...(accessKeyId &&
      secretAccessKey && { credentials: { accessKeyId, secretAccessKey, sessionToken } }),
    // Otherwise a presigned PUT carries the checksum of an empty body. We check SHA-256 ourselves.
    requestChecksumCalculation: 'WHEN_REQUIRED',
    responseChecksumValidation: 'WHEN_REQUIRED',
  });
}

function statusOf(error: unknown): number | undefined {
  return error instanceof S3ServiceException ? error.$metadata.httpStatusCode : undefined;
}

/** A reply to HEAD has no body, so its status is all that it says. */
function describe(error: unknown): string {
  const status = statusOf(error);
  return status === undefined ? messageOf(error) : `HTTP ${status}`;
}

async function unlessNotFound<Reply>(request: Promise<Reply>): Promise<Reply | undefined> {
  try {
    return await request;
  } catch (error) {
    if (statusOf(error) === 404) {
      return undefined;
    }
    throw error;
  }
}

async function reaching<Reply>(request: Promise<Reply>): Promise<Reply> {
  try {
    return await request;
  } catch (error) {
    throw new TransientError(`The store is failing (${describe(error)}).`);
  }
}

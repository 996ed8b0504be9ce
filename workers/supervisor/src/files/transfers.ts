import { createReadStream } from 'node:fs';
import { hashFile, saveAndHash } from '@shiftwork/files';
import { type Area, messageOf, type StoredBlob, TransientError } from '@shiftwork/protocol';
import retry from 'p-retry';
import type { LeaseApi } from '../leases/lease-api';

const RETRYING = {
  retries: 6,
  minTimeout: 250,
  shouldRetry: ({ error }: { error: Error }) => error instanceof TransientError,
};

/** Writes a blob to a file, and says whether the store had it whole. */
export function download(
  api: LeaseApi,
  area: Area,
  blob: StoredBlob,
  path: string,
  stopping: AbortSignal,
): Promise<boolean> {
  const { sha256, size } = blob;
  // A signal of its own, since fetch leaves a listener on whichever it is given.
  const signal = AbortSignal.any([stopping]);
  const fetchOnce = async () => {
    const request = { area, sha256, size, direction: 'download' } as const;
    const { isStored, url } = await api.planTransfer(request, signal);
    if (!isStored) {
      return false;
    }
    const response = await (url ? reachStore(url, { signal }) : api.download(area, sha256, signal));
    const received = await saveAndHash(bodyOf(response), path);
    return received.sha256 === sha256;
  };
  return retry(fetchOnce, { ...RETRYING, signal });
}

export async function upload(api: LeaseApi, area: Area, path: string): Promise<StoredBlob> {
  const blob = await hashFile(path);
  await retry(async () => {
    const { isStored, url } = await api.planTransfer({ area, ...blob, direction: 'upload' });
    if (isStored) {
      return;
    }
    await (url
      ? put(url, path, blob.size)
      : api.upload(area, blob.sha256, () => createReadStream(path)));
  }, RETRYING);
  return blob;
}

async function put(url: string, path: string, size: number): Promise<void> {
  const headers = { 'content-length': String(size) };
  const body = createReadStream(path);
  const response = await reachStore(url, { method: 'PUT', headers, body, duplex: 'half' });
  await response.arrayBuffer();
}

/** The URL is a credential, so messages name only its host. */
async function reachStore(url: string, request: RequestInit): Promise<Response> {
  const failure = (cause: string) =>
    new TransientError(`The store at ${new URL(url).host} failed (${cause}).`);
  const response = await fetch(url, { ...request, redirect: 'error' }).catch((error: Error) => {
    throw failure(messageOf(error.cause ?? error));
  });
  if (!response.ok) {
    await response.body?.cancel();
    throw failure(`HTTP ${response.status}`);
  }
  return response;
}

async function* bodyOf(response: Response): AsyncIterable<Uint8Array> {
  try {
    yield* (response.body ?? []) as AsyncIterable<Uint8Array>;
  } catch (error) {
    throw new TransientError(`A download broke off (${messageOf(error)}).`);
  }
}

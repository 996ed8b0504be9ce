import { createHash } from 'node:crypto';
import { createReadStream, createWriteStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import type { StoredBlob } from '@shiftwork/protocol';

export type Bytes = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

export async function hashFile(path: string): Promise<StoredBlob> {
  const hash = createHash('sha256');
  const file = createReadStream(path, { highWaterMark: 1 << 20 });
  await pipeline(file, hash);
  return { sha256: hash.digest('hex'), size: file.bytesRead };
}

/** Writes bytes to a file, and gives their hash. `watch` may throw to stop at some size. */
export async function saveAndHash(
  bytes: Bytes,
  path: string,
  watch: (size: number) => void = () => {},
): Promise<StoredBlob> {
  const hash = createHash('sha256');
  let size = 0;
  async function* hashing() {
    for await (const piece of bytes) {
      size += piece.length;
      watch(size);
      hash.update(piece);
      yield piece;
    }
  }
  await pipeline(hashing, createWriteStream(path));
  return { sha256: hash.digest('hex'), size };
}

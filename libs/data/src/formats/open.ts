import { createReadStream, createWriteStream, statSync } from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { createGunzip } from 'node:zlib';
import { InputError, type LocalContent, messageOf, productOf } from '@shiftwork/protocol';
import { ArrayFile, type Arrays, readHead } from './array-file';
import { cachedFolder } from './cache';
import { openCifar } from './cifar';
import { idxLayoutOf } from './idx';
import { isNpy, openNpy } from './npy';
import { isZip, openUnpackedNpz, unpackNpz } from './npz';

const HEAD_BYTES = 32;
const UNKNOWN = 'It is not an NPZ, NPY, IDX or CIFAR binary file. Save the data as one of those.';

/** Tells the format from the content, since names are often lost or wrong. */
export async function openArrays(file: LocalContent, cacheFolder: string): Promise<Arrays> {
  if (file.isFolder) {
    throw new InputError(UNKNOWN);
  }
  const path = await withoutGzip(file, cacheFolder);
  const head = readHead(path, HEAD_BYTES);
  if (isZip(head)) {
    const unpack = (folder: string) => unpacking(unpackNpz(path, folder));
    return openUnpackedNpz(await cachedFolder(cacheFolder, `${file.sha256}-npz`, unpack));
  }
  if (isNpy(head)) {
    return { data: openNpy(path) };
  }
  return openIdxOrCifar(path, head);
}

/** Either can look like the other. An IDX header that gives the file's very size decides it. */
function openIdxOrCifar(path: string, head: Buffer): Arrays {
  const idx = idxLayoutOf(head);
  const idxBytes = idx && idx.offset + productOf(idx.shape) * idx.type.bytes;
  const cifar = idxBytes === statSync(path).size ? undefined : openCifar(path);
  if (cifar) {
    return cifar;
  }
  if (!idx) {
    throw new InputError(UNKNOWN);
  }
  return { data: new ArrayFile(path, idx) };
}

async function withoutGzip({ path, sha256 }: LocalContent, cacheFolder: string): Promise<string> {
  if (!readHead(path, 3).equals(Buffer.from([0x1f, 0x8b, 0x08]))) {
    return path;
  }
  const inflate = (folder: string) => {
    const target = createWriteStream(join(folder, 'content'));
    return unpacking(pipeline(createReadStream(path), createGunzip(), target));
  };
  return join(await cachedFolder(cacheFolder, `${sha256}-gunzip`, inflate), 'content');
}

/** Faults of the machine, such as a full disk, are not the file's. */
async function unpacking(work: Promise<void>): Promise<void> {
  try {
    await work;
  } catch (error) {
    if (error instanceof Error && 'syscall' in error) {
      throw error;
    }
    throw new InputError(`It is damaged (${messageOf(error)}). Copy or download it again.`);
  }
}

import { readFile } from 'node:fs/promises';
import { InputError, type LocalContent, messageOf } from '@shiftwork/protocol';

const LARGEST_FILE = 256 * 1024 ** 2;

export async function readJson({ path, isFolder, size }: LocalContent): Promise<unknown> {
  if (isFolder) {
    throw new InputError('It is a folder. Name the JSON file itself.');
  }
  if (size > LARGEST_FILE) {
    throw new InputError('It is larger than 256 MiB, the most that is read as JSON.');
  }
  const bytes = await readFile(path);
  // Windows tools write UTF-16, and byte-order marks, which the decoder drops.
  const encoding = bytes[0] === 0xff && bytes[1] === 0xfe ? 'utf-16le' : 'utf-8';
  try {
    return JSON.parse(new TextDecoder(encoding, { fatal: true }).decode(bytes));
  } catch (error) {
    throw new InputError(`It is not JSON in UTF-8 (${messageOf(error)}). Save it as that.`);
  }
}

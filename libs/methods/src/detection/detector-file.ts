import { hash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import type { Classes } from '@shiftwork/data';
import { decode, encode, fileOutput, type OutputDraft } from '@shiftwork/kit';
import { InputError, type LocalContent } from '@shiftwork/protocol';
import type { ChosenDetector } from './detectors/detectors';
import type { Readings } from './network/readings';

// One line of text, with the format, its version and the SHA-256 of the rest, which is CBOR.

const FORMAT = 'shiftwork-ood-detector';
const VERSION = 1;
const HEADER = new RegExp(`^${FORMAT} (\\d+) (\\w+)\n`);
const LARGEST_FILE = 2 ** 31 - 1;

/** A fitted method, with all that it takes to apply it as it was tested. */
export interface DetectorFile {
  label: string;
  method: ChosenDetector;
  model: { sha256: string; mean?: number[]; std?: number[] };
  /** Of a row, for a model that takes several. */
  shape: readonly number[];
  /** A table's columns, in the order in which the model takes them. */
  features?: readonly string[];
  classes: Classes;
  reads: Readings;
  state: unknown;
  threshold: number;
}

export function detectorOutput(file: DetectorFile): OutputDraft {
  const body = encode(file);
  const header = Buffer.from(`${FORMAT} ${VERSION} ${hash('sha256', body)}\n`);
  return fileOutput('file', `${file.label}.detector`, Buffer.concat([header, body]));
}

export async function readDetectorFile({ path, size, isFolder }: LocalContent) {
  const bytes = isFolder || size > LARGEST_FILE ? Buffer.alloc(0) : await readFile(path);
  const [header, version, sha256] = HEADER.exec(bytes.toString('latin1', 0, 128)) ?? [];
  if (!header) {
    throw new InputError(
      'It is no detector. Give the output "METHOD/detector" of an ood.detect job.',
    );
  }
  if (Number(version) > VERSION) {
    throw new InputError('A newer Shiftwork wrote it. Upgrade this worker.');
  }
  const body = bytes.subarray(header.length);
  if (hash('sha256', body) !== sha256) {
    throw new InputError('It is cut short or damaged. Give the file as it was written.');
  }
  return decode<DetectorFile>(body);
}

import { crc32 } from 'node:zlib';
import { parseVersioned, requireKnownVersion } from '@shiftwork/ml';
import { at, InputError, range } from '@shiftwork/util';
import { z } from 'zod';
import { LATEST_NORMALS, type NormalsVersion } from '../algorithms/normals';
import { sampling } from '../algorithms/purifier';

// The magic, the header's length, the header as JSON, the indices, and a CRC-32 of all that.

const MAGIC = Buffer.from('SWCB');
const WORD = 4;
const VERSION = 1;
const DAMAGED = 'It is damaged or cut short. Give the file as it was written.';

const wholeNumbers = z.array(z.int().min(0));

const headerSchema = z.object({
  /** The generator of the codebooks. */
  normals: z
    .int()
    .min(1)
    .transform((version) => version as NormalsVersion),
  /** The fingerprint of the denoiser. */
  denoiser: z.string(),
  shape: wholeNumbers,
  seed: z.number(),
  steps: sampling.steps.unwrap(),
  codebookSize: sampling.codebookSize.unwrap(),
  batchSize: z.int().min(1),
  count: z.int().min(1),
  /** The class that each image was drawn for. */
  labels: wholeNumbers.optional(),
  /** Which try gave each image, counted from 0. */
  tries: wholeNumbers.optional(),
});

export type IndexHeader = z.output<typeof headerSchema>;

/** `indices` holds a list for each image. */
export function writeIndexFile(header: IndexHeader, indices: readonly number[][]): Buffer {
  const text = Buffer.from(JSON.stringify({ version: VERSION, ...header }));
  const packed = pack(indices.flat(), widthOf(header));
  const body = Buffer.concat([MAGIC, word(text.length), text, packed]);
  return Buffer.concat([body, word(crc32(body))]);
}

interface IndexFile {
  header: IndexHeader;
  indicesOf: (image: number) => number[];
}

export function readIndexFile(bytes: Buffer): IndexFile {
  const textStart = MAGIC.length + WORD;
  if (bytes.length < textStart + WORD || !MAGIC.equals(bytes.subarray(0, MAGIC.length))) {
    throw new InputError(
      'It is not an index file. Give the "indices" of a diffusion.codebook job.',
    );
  }
  const body = bytes.subarray(0, -WORD);
  requireWhole(crc32(body) === bytes.readUInt32LE(body.length));
  const textEnd = textStart + bytes.readUInt32LE(MAGIC.length);
  const header = readHeader(body.toString('utf8', textStart, textEnd));
  const packed = body.subarray(textEnd);
  const [width, length] = [widthOf(header), header.steps - 1];
  requireWhole(packed.length === Math.ceil((header.count * length * width) / 8));
  const indexAt = (position: number) => {
    const index = unpack(packed, position, width);
    requireWhole(index < header.codebookSize);
    return index;
  };
  return {
    header,
    indicesOf: (image) => range(length).map((step) => indexAt(image * length + step)),
  };
}

function readHeader(text: string): IndexHeader {
  const header = parseVersioned(text, { latest: VERSION, schema: headerSchema, refusal: DAMAGED });
  requireKnownVersion(header.normals, LATEST_NORMALS);
  requireWhole(
    [header.labels, header.tries].every((list) => !list || list.length === header.count),
  );
  return header;
}

function requireWhole(isWhole: boolean): void {
  if (!isWhole) {
    throw new InputError(DAMAGED);
  }
}

function widthOf({ codebookSize }: IndexHeader): number {
  return Math.ceil(Math.log2(codebookSize));
}

function word(value: number): Buffer {
  const bytes = Buffer.alloc(WORD);
  bytes.writeUInt32LE(value);
  return bytes;
}

/** With the lowest bit first, and no padding between values. */
function pack(values: readonly number[], width: number): Uint8Array {
  const packed = new Uint8Array(Math.ceil((values.length * width) / 8));
  for (let bit = 0; bit < values.length * width; bit++) {
    const digit = (at(values, Math.floor(bit / width)) >> (bit % width)) & 1;
    const byte = Math.floor(bit / 8);
    packed[byte] = at(packed, byte) | (digit << (bit % 8));
  }
  return packed;
}

function unpack(packed: Uint8Array, position: number, width: number): number {
  let value = 0;
  for (let place = 0; place < width; place++) {
    const bit = position * width + place;
    value |= ((at(packed, Math.floor(bit / 8)) >> (bit % 8)) & 1) << place;
  }
  return value;
}

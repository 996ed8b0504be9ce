import { type Dataset, type Form, packedOf, rowsOf, unpack } from '@shiftwork/datasets';
import * as ops from '@shiftwork/engine';
import type { Tensor, Value } from '@shiftwork/engine';
import { at, chunk, productOf } from '@shiftwork/util';
import { jit, NO_REPLAY } from '../functional/jit';
import { augmentedParts } from './augmentations';
import { type Batch, readLabels } from './batches';
import { ReadAhead } from './read-ahead';
import { warpImages } from './warp';

/** What a GPU sets aside for data. CIFAR takes 200 MB of it. */
const MOST_RESIDENT_BYTES = 2 ** 29;
const MOST_OF_A_SHARE = 1 / 8;

const NUMBERS_READ_AT_ONCE = 2 ** 22;

const streaming = new WeakMap<ops.Device, Loader>();

/** A batch as it reaches the device. */
interface Uploaded {
  rows: Tensor;
  warps?: Tensor;
}

/** How a row is stored, and the shape that it is to have. */
interface Layout {
  form: Form;
  shape: ops.Shape;
}

interface LoaderOptions {
  /** Whether floats that are whole pixels are turned back into bytes to travel. They are for a GPU. */
  packs?: boolean;
  /** The room for data sets that stay on the device. Only a GPU has any by default. */
  residentBytes?: number;
}

/**
 * Brings batches to a device. Image files are decoded ahead, pixels travel as bytes, and a data set
 * that is small enough travels only once. Scaling and augmentation run where they arrive.
 */
export class Loader {
  private readonly packs: boolean;
  private freeBytes: number;
  private longest = 0;
  /** Nothing stands for a data set that did not fit. */
  private readonly resident = new Map<unknown, ops.DeviceTensor | undefined>();
  private readonly gather;
  private readonly unpackers = new Map<string, ops.Program<Uploaded, Value>>();
  private readonly ahead = new ReadAhead();

  /** A device's loader for rows that are read only once, so that nothing stays there. */
  static streaming(device: ops.Device): Loader {
    const loader = streaming.get(device) ?? new Loader(device, { residentBytes: 0 });
    streaming.set(device, loader);
    return loader;
  }

  constructor(
    private readonly device: ops.Device,
    { packs = device.isGpu, residentBytes = roomOn(device) }: LoaderOptions = {},
  ) {
    this.packs = packs;
    this.freeBytes = residentBytes;
    this.gather = jit(device, (table: Value, rows: Value) => ops.take(table, 0, rows), NO_REPLAY);
  }

  /** Says that these batches come next, so that they are read ahead. Rows in their own order need no word. */
  expect(batches: number[][]): number[][] {
    this.ahead.expect(batches.flat());
    return batches;
  }

  /**
   * Some rows, which belong to the current scope. `key` names a data set that is made anew each time
   * that it is needed, as a client's is.
   */
  async inputs(dataset: Dataset, rows: readonly number[], key?: unknown): Promise<ops.AnyTensor> {
    const augmented = augmentedParts(dataset);
    const source = augmented?.source ?? dataset;
    const table = await this.tableOf(source, key ?? source);
    const layout = { form: packedOf(source).form, shape: source.shape };
    const warps = augmented?.warpsOf(rows);
    if (!table) {
      return this.ahead.withRows(source, rows, (stored) => this.send(stored, layout, warps));
    }
    const indices = this.padded(ops.tensor(rows, [rows.length], 'int32'));
    const fetched = this.gather(table, indices);
    return this.prepare(fetched, layout, warps).head(rows.length);
  }

  /** The same for rows that are on the host already. Those that gain nothing by it stay there. */
  upload(rows: Tensor): ops.AnyTensor {
    const shape = rows.shape.slice(1);
    return this.send(rows, { form: { dtype: 'float32', shape, frames: [] }, shape });
  }

  async batch(
    dataset: Dataset,
    rows: readonly number[],
    key?: unknown,
  ): Promise<ops.Anywhere<Batch>> {
    const labels = readLabels(dataset, rows);
    return { inputs: await this.inputs(dataset, rows, key), labels };
  }

  private send(stored: Tensor, layout: Layout, warps?: Tensor): ops.AnyTensor {
    const rows = (this.packs && asBytes(stored)) || stored;
    if (isReady(rows, layout) && !warps) {
      return rows;
    }
    return this.prepare(this.padded(rows), layout, warps).head(at(rows.shape, 0));
  }

  private prepare(rows: ops.AnyTensor, layout: Layout, warps?: Tensor): ops.DeviceTensor {
    if (isReady(rows, layout) && !warps) {
      return this.device.upload(rows);
    }
    const key = JSON.stringify(layout);
    const program =
      this.unpackers.get(key) ?? this.device.program<Uploaded, Value>((own) => finish(own, layout));
    this.unpackers.set(key, program);
    return program.run({ rows, ...(warps && { warps: this.padded(warps) }) });
  }

  /** With rows of zeros up to the longest batch so far, since each graph takes a GPU's memory. */
  private padded(rows: Tensor): Tensor {
    this.longest = Math.max(this.longest, at(rows.shape, 0));
    if (!this.packs || rows.shape[0] === this.longest) {
      return rows;
    }
    const longer = ops.zeros({ dtype: rows.dtype, shape: rows.shape.with(0, this.longest) });
    (longer.data as Float32Array).set(rows.data as Float32Array);
    return longer;
  }

  private async tableOf(dataset: Dataset, key: unknown): Promise<ops.DeviceTensor | undefined> {
    if (this.freeBytes > 0 && !this.resident.has(key)) {
      const table = (await this.readTable(dataset, 'uint8')) ?? (await this.readTable(dataset));
      this.freeBytes -= table ? ops.byteLengthOf(table) : 0;
      this.resident.set(key, table && ops.keep(this.device.upload(table)));
    }
    return this.resident.get(key);
  }

  /** Gives nothing where the rows do not fit, or are not all of that type. */
  private async readTable(dataset: Dataset, dtype: 'uint8' | 'float32' = 'float32') {
    const packed = packedOf(dataset);
    // A power of two, so that clients of all sizes share a few graphs.
    const shape = [2 ** Math.ceil(Math.log2(dataset.length)), ...packed.form.shape];
    if (ops.byteLengthOf({ dtype, shape }) > this.freeBytes) {
      return undefined;
    }
    const table = ops.zeros({ dtype, shape });
    const rowsAtOnce = Math.ceil(NUMBERS_READ_AT_ONCE / productOf(packed.form.shape));
    let filled = 0;
    for (const rows of chunk(rowsOf(dataset), rowsAtOnce)) {
      const stored = await packed.read(rows);
      const part = dtype === 'uint8' ? asBytes(stored) : stored;
      if (!part) {
        return undefined;
      }
      (table.data as Float32Array).set(part.data as Float32Array, filled);
      filled += part.data.length;
    }
    return table;
  }
}

function roomOn({ isGpu, memoryLimit = Infinity }: ops.Device): number {
  return isGpu ? Math.min(MOST_RESIDENT_BYTES, memoryLimit * MOST_OF_A_SHARE) : 0;
}

const PIXELS = new Float32Array(256).map((_, byte) => byte / 255);

/** Gives nothing where any number would change, as one of a resized image would. */
function asBytes(rows: Tensor): Tensor | undefined {
  if (rows.dtype === 'uint8') {
    return rows;
  }
  const { shape, data } = rows;
  const bytes = new Uint8Array(data.length);
  for (let index = 0; index < data.length; index++) {
    const pixel = data[index] as number;
    const byte = Math.round(pixel * 255);
    if (PIXELS[byte] !== pixel) {
      return undefined;
    }
    bytes[index] = byte;
  }
  return { dtype: 'uint8', shape, data: bytes };
}

function isReady({ dtype }: ops.AnyTensor, { form, shape }: Layout): boolean {
  return dtype === 'float32' && form.frames.length === 0 && ops.sameShape(form.shape, shape);
}

function finish({ rows, warps }: ops.Traced<Uploaded>, { form, shape }: Layout): Value {
  const floats = ops.reshape(unpack(rows, form), [-1, ...shape]);
  return warps ? warpImages(floats, warps) : floats;
}

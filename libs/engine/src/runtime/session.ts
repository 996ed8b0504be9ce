import { at, entry } from '@shiftwork/protocol';
import type * as Runtime from 'onnxruntime-node';
import type { Value } from '../expression';
import { emitGraph, outputName } from '../lowering/emit';
import type { DataType, Shape, TensorData } from '../tensor';
import { findTarget } from './find-target';
import { type DeviceOptions, loadRuntime, openGraph } from './providers';
import { Resident, type Stored } from './resident';

export interface Output {
  value: Value;
  /** Whether only a later run will read it, so that it need not leave the device. */
  isKept: boolean;
}

export function inputName(index: number): string {
  return `input${index}`;
}

/** Expressions compiled for ONNX Runtime. Their placeholders are named by `inputName`. */
export class Session {
  /** Its program, and each of its outputs that is on a GPU: those crash once it has ended. */
  private holders = 1;

  private constructor(
    private readonly runtime: typeof Runtime,
    private readonly native: Runtime.InferenceSession,
    private readonly results: readonly Pick<Value, 'dtype' | 'shape'>[],
  ) {}

  static async create(outputs: readonly Output[], options: DeviceOptions): Promise<Session> {
    const results = outputs.map(({ value }) => value);
    const graph = emitGraph(results, await findTarget(options));
    const native = await openGraph(graph, options, placementOf(outputs, options));
    const types = results.map(({ dtype, shape }) => ({ dtype, shape }));
    return new Session(await loadRuntime(), native, types);
  }

  async run(inputs: readonly Stored[]): Promise<Stored[]> {
    const feeds = this.native.inputNames.map((name) => {
      const input = at(inputs, Number(name.slice('input'.length)));
      return [name, this.toNative(input)] as const;
    });
    const outputs = await this.native.run(Object.fromEntries(feeds));
    return this.results.map(({ dtype, shape }, index) => {
      const output = entry(outputs, outputName(index));
      return output.location === 'gpu-buffer'
        ? this.keep(output, dtype, shape)
        : { dtype, shape, data: output.data as TensorData };
    });
  }

  async release(): Promise<void> {
    this.holders -= 1;
    if (this.holders === 0) {
      await this.native.release();
    }
  }

  private keep(buffer: Runtime.Tensor, dtype: DataType, shape: Shape): Resident {
    this.holders += 1;
    return new Resident(buffer, dtype, shape, () => {
      buffer.dispose();
      void this.release();
    });
  }

  private toNative(input: Stored): Runtime.Tensor {
    return input instanceof Resident
      ? input.buffer
      : new this.runtime.Tensor(input.dtype, aligned(input.data), input.shape);
  }
}

/** Sums are split where their input meets a vector's boundary, which would change their last bits. */
function aligned(data: TensorData): TensorData {
  return data.byteOffset % 16 === 0 ? data : data.slice();
}

/** The binding has handles to WebGPU's buffers, but none to CUDA's. */
function placementOf(outputs: readonly Output[], { gpu }: DeviceOptions) {
  if (gpu?.provider !== 'webgpu' || !outputs.some(({ isKept }) => isKept)) {
    return {};
  }
  const locations = outputs.map(
    ({ isKept }, index) => [outputName(index), isKept ? 'gpu-buffer' : 'cpu'] as const,
  );
  return { preferredOutputLocation: Object.fromEntries(locations) };
}

import { at, entry } from '@shiftwork/protocol';
import type * as Runtime from 'onnxruntime-node';
import type { Value } from '../expression';
import { emitGraph, outputName } from '../lowering/emit';
import { writeOnnx } from '../onnx/write';
import type { Tensor, TensorData } from '../tensor';

export interface SessionOptions {
  threads: number;
}

let runtime: Promise<typeof Runtime> | undefined;

/** Loaded on first use, so that reading a kind's schema never loads the native library. */
export function loadRuntime(): Promise<typeof Runtime> {
  process.env.ORT_DISABLE_TELEMETRY = '1';
  runtime ??= import('onnxruntime-node');
  return runtime;
}

export function inputName(index: number): string {
  return `input${index}`;
}

/** Expressions compiled for ONNX Runtime. Their placeholders are named by `inputName`. */
export class Session {
  private constructor(
    private readonly runtime: typeof Runtime,
    private readonly native: Runtime.InferenceSession,
    private readonly results: readonly Pick<Value, 'dtype' | 'shape'>[],
  ) {}

  static async create(results: readonly Value[], options: SessionOptions): Promise<Session> {
    const loaded = await loadRuntime();
    const native = await loaded.InferenceSession.create(writeOnnx(emitGraph(results)), {
      executionProviders: ['cpu'],
      intraOpNumThreads: options.threads,
      interOpNumThreads: 1,
      logSeverityLevel: 3,
    });
    const types = results.map(({ dtype, shape }) => ({ dtype, shape }));
    return new Session(loaded, native, types);
  }

  async run(inputs: readonly Tensor[]): Promise<Tensor[]> {
    const feeds = this.native.inputNames.map((name) => {
      const { dtype, data, shape } = at(inputs, Number(name.slice('input'.length)));
      return [name, new this.runtime.Tensor(dtype, data, shape)] as const;
    });
    const outputs = await this.native.run(Object.fromEntries(feeds));
    return this.results.map((type, index) => ({
      ...type,
      data: entry(outputs, outputName(index)).data as TensorData,
    }));
  }

  release(): Promise<void> {
    return this.native.release();
  }
}

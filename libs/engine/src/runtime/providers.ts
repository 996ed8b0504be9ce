import { createRequire } from 'node:module';
import { codeOf, type Gpu, messageOf, TransientError } from '@shiftwork/protocol';
import type * as Runtime from 'onnxruntime-node';
import { writeOnnx } from '../onnx/write';
import type { OnnxGraph } from '../onnx/graph';

export interface DeviceOptions {
  threads: number;
  /** Without one, everything runs on the CPU. */
  gpu?: Pick<Gpu, 'provider' | 'index'>;
}

/** How the runtime says that a provider cannot start, and what the worker's owner can do. */
const START_FAILURES = {
  cuda: {
    sign: /shared library|CUDA failure|CUDNN failure|CUBLAS failure/i,
    cure: 'Install the CUDA libraries of onnxruntime-node, or start the worker with --gpus webgpu.',
  },
  webgpu: {
    sign: /WebGPU (adapter|device)|backend not found/i,
    cure: "Install the Vulkan loader and the GPU's Vulkan driver on the worker.",
  },
};

let runtime: Promise<typeof Runtime> | undefined;

/** Loaded on first use, so that reading a kind's schema never loads the native library. */
export function loadRuntime(): Promise<typeof Runtime> {
  process.env.ORT_DISABLE_TELEMETRY = '1';
  runtime ??= import('onnxruntime-node').catch(loadOwnCopy);
  return runtime;
}

/** npm drops the package where its install script fails, so the build puts a copy beside us. */
function loadOwnCopy(error: unknown): typeof Runtime {
  if (codeOf(error) !== 'ERR_MODULE_NOT_FOUND') {
    throw error;
  }
  return createRequire(import.meta.url)('./onnxruntime') as typeof Runtime;
}

/** Names only the one provider, so that a GPU that fails to start is an error. */
export async function openGraph(
  graph: OnnxGraph,
  { threads, gpu }: DeviceOptions,
  options: Runtime.InferenceSession.SessionOptions = {},
): Promise<Runtime.InferenceSession> {
  const { InferenceSession } = await loadRuntime();
  try {
    return await InferenceSession.create(writeOnnx(graph), {
      executionProviders: [providerFor(gpu)],
      intraOpNumThreads: threads,
      interOpNumThreads: 1,
      // A planned block of memory comes on top of what the first run took, and is no faster.
      enableMemPattern: false,
      logSeverityLevel: 3,
      ...options,
    });
  } catch (error) {
    throw gpu ? explainFailure(error, gpu) : error;
  }
}

function providerFor(gpu: DeviceOptions['gpu']): Runtime.InferenceSession.ExecutionProviderConfig {
  if (gpu?.provider === 'cuda') {
    return { name: 'cuda', deviceId: gpu.index };
  }
  return gpu?.provider ?? 'cpu';
}

function explainFailure(error: unknown, { provider, index }: NonNullable<DeviceOptions['gpu']>) {
  const { sign, cure } = START_FAILURES[provider];
  const cause = messageOf(error).trim();
  const fault = `The GPU ${provider}:${index} cannot be used, and the job will not run on the CPU instead`;
  return sign.test(cause) ? new TransientError(`${fault}. ${cure}\n${cause}`) : error;
}

import { execFileSync } from 'node:child_process';
import { codeOf, type Gpu, InputError, messageOf } from '@shiftwork/protocol';

const PATIENCE_MS = 30_000;
const SETTING = /^(auto|none|webgpu|cuda(:\d+(,\d+)*)?)$/;

/** The order in which WebGPU prefers adapters, in Vulkan's words. */
const ADAPTER_TYPES = ['DISCRETE_GPU', 'INTEGRATED_GPU', 'VIRTUAL_GPU', 'OTHER', 'CPU'];

/** The devices that a worker offers, given its `--gpus`. */
export function findGpus(setting: string, warn: (message: string) => void): Gpu[] {
  if (!SETTING.test(setting)) {
    const choices = 'auto, none, webgpu, cuda, or a list such as cuda:0,2';
    throw new InputError(`--gpus is "${setting}", but it needs ${choices}.`);
  }
  switch (setting) {
    case 'none':
      return [];
    case 'auto':
      return anyCudaGpus(warn);
    case 'webgpu':
      return [{ index: 0, provider: 'webgpu', name: webGpuName(warn) }];
    default:
      return chosenCudaGpus(setting.match(/\d+/g)?.map(Number));
  }
}

function anyCudaGpus(warn: (message: string) => void): Gpu[] {
  try {
    return cudaGpus();
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') {
      warn(`This worker offers no GPU, since nvidia-smi failed: ${messageOf(error)}`);
    }
    return [];
  }
}

function chosenCudaGpus(indices?: number[]): Gpu[] {
  const cure = "Check NVIDIA's driver and CUDA_VISIBLE_DEVICES, or change --gpus.";
  let found: Gpu[];
  try {
    found = cudaGpus();
  } catch (error) {
    throw new InputError(
      `--gpus asks for CUDA, but nvidia-smi failed. ${cure}\n${messageOf(error)}`,
    );
  }
  const missing = indices?.find((index) => !found.some((gpu) => gpu.index === index));
  if (found.length === 0 || missing !== undefined) {
    const wanted = missing === undefined ? 'CUDA' : `cuda:${missing}`;
    const present = found.map(({ index }) => `cuda:${index}`).join(', ') || 'no GPU';
    throw new InputError(`--gpus asks for ${wanted}, but this worker sees ${present}. ${cure}`);
  }
  return found.filter(({ index }) => indices?.includes(index) ?? true);
}

function cudaGpus(): Gpu[] {
  const table = outputOf('nvidia-smi', '--query-gpu=index,uuid,name', '--format=csv,noheader');
  return [...table.matchAll(/^(\d+), (\S+), (.+)$/gm)]
    .filter(([, index = '', uuid = '']) => isVisible(index, uuid))
    .map(([, index, , name = '']) => ({ index: Number(index), provider: 'cuda', name }));
}

/** Cluster managers hand out devices through this variable, which nvidia-smi ignores. */
function isVisible(index: string, uuid: string): boolean {
  const visible = process.env.CUDA_VISIBLE_DEVICES?.split(',').map((part) => part.trim());
  const names = (part: string) =>
    part === index || (part.startsWith('GPU-') && uuid.startsWith(part));
  return visible?.some(names) ?? true;
}

/** The runtime does not say which adapter it takes, so this asks Vulkan's own tool, if it is there. */
function webGpuName(warn: (message: string) => void): string {
  const adapters = vulkanAdapters();
  const [best] = ADAPTER_TYPES.flatMap((type) => adapters.filter((one) => one.type === type));
  if (best?.type === 'CPU') {
    warn(
      `WebGPU's only adapter, ${best.name}, emulates a GPU on the CPU. Jobs on it will be slow.`,
    );
  }
  return best?.name ?? 'default adapter';
}

function vulkanAdapters() {
  try {
    const summary = outputOf('vulkaninfo', '--summary');
    const found = summary.matchAll(/PHYSICAL_DEVICE_TYPE_(\w+)\s+deviceName\s+= (.+)/g);
    return [...found].map(([, type, name]) => ({ type, name }));
  } catch {
    return [];
  }
}

function outputOf(program: string, ...parameters: string[]): string {
  return execFileSync(program, parameters, {
    encoding: 'utf8',
    stdio: 'pipe',
    timeout: PATIENCE_MS,
  });
}

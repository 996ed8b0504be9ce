import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { temporaryFolder } from '../../../test/support/folders';
import { findGpus } from '../src/gpus';

const THREE_GPUS = `echo '0, GPU-aa11, NVIDIA A100-SXM4-40GB
1, GPU-bb22, NVIDIA A100-SXM4-40GB
2, GPU-cc33, Tesla T4, rev. 2'`;

/** Makes these shell scripts the only programs there are. */
function install(scripts, visible = undefined) {
  const folder = temporaryFolder();
  for (const [name, script] of Object.entries(scripts)) {
    writeFileSync(join(folder, name), `#!/bin/sh\n${script}\n`, { mode: 0o755 });
  }
  vi.stubEnv('PATH', folder);
  vi.stubEnv('CUDA_VISIBLE_DEVICES', visible);
}

function find(setting) {
  const warnings = [];
  const gpus = findGpus(setting, (message) => warnings.push(message));
  return { gpus, warnings, indices: gpus.map(({ index }) => index) };
}

afterEach(() => vi.unstubAllEnvs());

describe('CUDA', () => {
  test('offers what nvidia-smi lists, or the chosen part of it', () => {
    install({ 'nvidia-smi': THREE_GPUS });
    expect(find('auto').gpus.at(-1)).toEqual({
      index: 2,
      provider: 'cuda',
      name: 'Tesla T4, rev. 2',
    });
    expect(find('cuda').indices).toEqual([0, 1, 2]);
    expect(find('cuda:2,0').indices).toEqual([0, 2]);
    expect(find('none').indices).toEqual([]);
  });

  test.each([
    ['1, 2', [1, 2]],
    ['GPU-bb', [1]],
    ['', []],
    ['-1', []],
  ])('keeps to CUDA_VISIBLE_DEVICES=%s', (visible, indices) => {
    install({ 'nvidia-smi': THREE_GPUS }, visible);
    expect(find('auto').indices).toEqual(indices);
  });

  test('a machine without the driver offers none quietly, and one with a broken driver warns', () => {
    install({});
    expect(find('auto')).toMatchObject({ gpus: [], warnings: [] });
    install({ 'nvidia-smi': 'exit 9' });
    expect(find('auto').warnings).toEqual([expect.stringContaining('nvidia-smi failed')]);
  });

  test('refuses to start without a device that was asked for', () => {
    install({ 'nvidia-smi': THREE_GPUS }, '0,1');
    expect(() => find('cuda:2')).toThrow('asks for cuda:2, but this worker sees cuda:0, cuda:1');
    install({});
    expect(() => find('cuda')).toThrow('nvidia-smi failed');
    expect(() => find('2')).toThrow('a list such as cuda:0,2');
  });
});

describe('WebGPU', () => {
  const adapter = (type, name) =>
    `echo '\tdeviceType = PHYSICAL_DEVICE_TYPE_${type}\n\tdeviceName = ${name}'\n`;

  test('is named after the best adapter', () => {
    install({ vulkaninfo: adapter('CPU', 'llvmpipe') + adapter('DISCRETE_GPU', 'Radeon') });
    expect(find('webgpu')).toMatchObject({ gpus: [{ name: 'Radeon' }], warnings: [] });
  });

  test('warns when the adapter is the CPU', () => {
    install({ vulkaninfo: adapter('CPU', 'llvmpipe') });
    expect(find('webgpu').warnings).toEqual([expect.stringContaining('emulates a GPU')]);
  });
});

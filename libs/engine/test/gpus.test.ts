import { range } from '@shiftwork/protocol';
import { describe, expect, test } from 'vitest';
import { HAS_LAVAPIPE } from '../../../test/support/lavapipe';
import { add, Device, mul, numberOf, numbersOf, sum, tensor } from '../src';

describe.skipIf(!HAS_LAVAPIPE)('held state on WebGPU', () => {
  const device = new Device({ threads: 1, gpu: { provider: 'webgpu', index: 0 } });
  const accumulate = device.compileStep(({ total, factor }, added) => ({
    state: { total: add(total, mul(factor, sum(added))), factor },
    results: sum(total),
  }));
  const start = () => device.hold({ total: tensor([0, 10]), factor: tensor([1, 2]) });

  test('stays on the device between steps, and goes on after it is read', async () => {
    const held = start();
    await accumulate(held, tensor([1]));
    expect(numberOf(await accumulate(held, tensor([2])))).toBe(13);
    expect(held.isOnDevice).toBe(true);
    expect(numbersOf((await held.read()).total)).toEqual([3, 16]);
    expect(held.isOnDevice).toBe(false);
    await accumulate(held, tensor([1]));
    expect(numbersOf((await held.read()).total)).toEqual([4, 18]);
  });

  test('outlives the session that made it', async () => {
    const [waiting, busy] = [start(), start()];
    await accumulate(waiting, tensor([5]));
    for (const length of range(10)) {
      await accumulate(busy, tensor(new Float32Array(length + 2).fill(1)));
    }
    expect(numbersOf((await waiting.read()).total)).toEqual([5, 20]);
    expect(numbersOf((await busy.read()).total)).toEqual([65, 140]);
  });
});

test('a CUDA device that is not there is an error, and not the CPU', async () => {
  const device = new Device({ threads: 1, gpu: { provider: 'cuda', index: 999 } });
  await expect(device.compile((x) => sum(x))(tensor([1]))).rejects.toThrow(
    /cuda:999 cannot be used/,
  );
});

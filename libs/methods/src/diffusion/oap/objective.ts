import { abs, add, mean, mul, type Shape, sub, type Tensor } from '@shiftwork/engine';
import type { Objective } from '@shiftwork/learning';
import type { Random } from '@shiftwork/random';
import { drawNoise, levelTensors, type LevelTensors } from '../process/noise';
import { noised } from '../process/predictions';
import type { NoiseSchedule } from '../process/schedule';
import type { Pairs } from './pairs';
import type { Restorer } from './restorer';

interface Noising {
  noise: Tensor;
  level: LevelTensors;
}

export interface PairBatch extends Pairs {
  noising?: Noising;
}

/** Each row gets its own time, from 0 to the highest. */
export function drawNoising(
  schedule: NoiseSchedule,
  highest: number,
  streams: readonly Random[],
  shape: Shape,
): Noising {
  const levels = streams.map((stream) => schedule.levelAt(stream.integer(highest + 1)));
  return { noise: drawNoise(streams, shape, 'noise'), level: levelTensors(levels, shape) };
}

/** The mean absolute error. Noise is added in [-1, 1], as a denoiser meets it. */
export function restoringObjective(restorer: Restorer): Objective<PairBatch> {
  return ({ attacked, targets, noising }, pass) => {
    const noisy = noising && noised(sub(mul(attacked, 2), 1), noising.noise, noising.level);
    const inputs = noisy ? mul(add(noisy, 1), 0.5) : attacked;
    const loss = mean(abs(sub(restorer.restore(inputs, pass), targets)));
    return { loss, watched: { loss } };
  };
}

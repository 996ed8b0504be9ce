import { add, clip, dot, gradient, type Tensor, type Value } from '@shiftwork/engine';
import { positiveNumber } from '@shiftwork/protocol';
import type { Random } from '@shiftwork/random';
import { drawRows } from '../threat/rows';
import { defineDefence } from './defence';

const noised = (images: Value, draws: Value) => clip(add(images, draws), 0, 1);

export const noise = defineDefence({
  name: 'noise',
  description: 'Adds Gaussian noise: the control that any other defence should beat.',
  options: { deviation: positiveNumber.default(0.05).describe("The noise's standard deviation.") },
  create({ deviation }, { job: { device } }) {
    const forward = device.compile<[Tensor, Tensor], Value>((all) => noised(...all));
    const backward = device.compile<[Tensor, Tensor, Tensor], Value>(([images, draws, slope]) =>
      gradient(dot(noised(images, draws), slope), images),
    );
    const draw = (images: Tensor, randoms: Random[]) =>
      drawRows(randoms, images.shape.slice(1), (random, size) =>
        new Float32Array(size).map(() => random.normal(0, deviation)),
      );
    return {
      isRandom: true,
      apply: (images, randoms) => forward([images, draw(images, randoms)]),
      async differentiate(images, randoms) {
        const draws = draw(images, randoms);
        return {
          images: await forward([images, draws]),
          pullBack: (slope) => backward([images, draws, slope]),
        };
      },
    };
  },
});

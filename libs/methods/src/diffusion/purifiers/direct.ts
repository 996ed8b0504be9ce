import { type Device, dot, gradient, type Tensor, type Value } from '@shiftwork/engine';
import type { Purifier } from './purifier';

/** A purifier that is one expression, and so has a gradient. */
export function directPurifier(device: Device, transform: (images: Value) => Value): Purifier {
  const forward = device.compile<Tensor, Value>(transform);
  const backward = device.compile<[Tensor, Tensor], Value>(([images, slope]) =>
    gradient(dot(transform(images), slope), images),
  );
  return {
    passes: 0,
    purify: async (images) => ({ images: await forward(images) }),
    differentiate: async (images) => ({
      images: await forward(images),
      pullBack: (slope) => backward([images, slope]),
    }),
  };
}

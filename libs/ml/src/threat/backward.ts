import * as ops from '@shiftwork/engine';
import type { Value } from '@shiftwork/engine';
import { jit } from '../functional/jit';

/** An infinite or NaN gradient would spoil the image, which would then count as misclassified. */
export function finiteOrZero(values: Value): Value {
  return ops.where(ops.less(ops.abs(values), Infinity), values, 0);
}

/** A defence's output, with its backward pass. Both give tensors of the current scope. */
export interface Defended {
  images: ops.AnyTensor;
  /** From a gradient at the output to the gradient at the input. */
  backward: (gradient: ops.AnyTensor) => Promise<ops.AnyTensor>;
}

/** BPDA: the backward pass is that of the identity. */
export function straightThrough(images: ops.AnyTensor): Defended {
  return { images, backward: (upstream) => Promise.resolve(upstream) };
}

/** A defence that is one expression of images, and perhaps of more, such as noise keys. */
export function differentiable(
  device: ops.Device,
  transform: (images: Value, ...more: Value[]) => Value,
): (images: ops.AnyTensor, ...more: ops.AnyTensor[]) => Defended {
  const forward = jit(device, transform);
  const backward = jit(device, (images: Value, more: Value[], upstream: Value) =>
    ops.gradient(ops.dot(transform(images, ...more), upstream), images),
  );
  return (images, ...more) => ({
    images: forward(images, ...more),
    backward: (upstream) => Promise.resolve(backward(images, more, upstream)),
  });
}

import { Value, type Window } from '../expression';
import type { Attribute } from '../onnx/graph';
import type { DataType, Shape } from '../tensor';

export function native(
  type: string,
  inputs: readonly Value[],
  attributes: Record<string, Attribute>,
  { shape, dtype, output = 0 }: { shape: Shape; dtype?: DataType; output?: number },
): Value {
  return new Value('Native', inputs, { type, attributes, output }, shape, dtype);
}

export function windowAttributes(window: Window): Record<string, Attribute> {
  return {
    kernel_shape: window.kernel,
    strides: window.strides,
    dilations: window.dilations,
    pads: [...window.padsBefore, ...window.padsAfter],
  };
}

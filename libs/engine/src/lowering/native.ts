import { Value, type Window } from '../expression';
import type { Attribute } from '../onnx/graph';
import type { DataType, Shape } from '../tensor';

interface Result {
  shape: Shape;
  dtype?: DataType;
  /** Which of the operator's outputs it is. */
  output?: number;
  /** For the runtime's own operators. */
  domain?: string;
}

export function native(
  type: string,
  inputs: readonly Value[],
  attributes: Record<string, Attribute>,
  { shape, dtype, output = 0, domain }: Result,
): Value {
  return new Value('Native', inputs, { type, domain, attributes, output }, shape, dtype);
}

export function windowAttributes(window: Window): Record<string, Attribute> {
  return {
    kernel_shape: window.kernel,
    strides: window.strides,
    dilations: window.dilations,
    pads: [...window.padsBefore, ...window.padsAfter],
  };
}

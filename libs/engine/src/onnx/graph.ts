import type { DataType, Tensor } from '../tensor';

/** Plain numbers are integers, as most attributes are. */
export type Attribute =
  number | readonly number[] | string | Tensor | { float: number } | { floats: readonly number[] };

export interface OnnxNode {
  name: string;
  type: string;
  domain: string;
  /** An empty name stands for an optional input that is left out. */
  inputs: string[];
  outputs: string[];
  attributes: Record<string, Attribute>;
  /** The PyTorch module that it came from, where the file says. */
  module?: string;
}

export interface Port {
  name: string;
  dtype: DataType;
  /** A name stands for a dimension of any size. */
  shape: readonly (number | string)[];
}

/** An ONNX file, without the parts that do not affect what it computes. */
export interface OnnxGraph {
  opset: number;
  inputs: Port[];
  outputs: Port[];
  nodes: OnnxNode[];
  initializers: Record<string, Tensor>;
  metadata: Record<string, string>;
}

/** The operator set that the engine writes. */
export const OPSET = 20;

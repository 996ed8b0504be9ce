import { at, entry, mapValues } from '@shiftwork/protocol';
import { constant, type Value } from '../expression';
import { importerOf, importGraph } from '../import/import-graph';
import type { BatchNormMode } from '../import/node';
import type { OnnxGraph } from '../onnx/graph';
import { readOnnx, type SideFiles } from '../onnx/read';
import { writeOnnx } from '../onnx/write';
import type { Tensor } from '../tensor';
import { storedStatistics } from './batch-norm';
import { findParameters, type Parameter } from './parameters';
import { untie } from './untie';

/** Tensors by parameter name. */
export type Weights = Record<string, Tensor>;
export type WeightValues = Record<string, Value>;

export interface ForwardOptions {
  /** Weights to use in place of the model's own. The rest are constants, which run faster. */
  weights?: WeightValues;
  batchNorm?: BatchNormMode;
}

/** An ONNX graph as a function of its inputs and its weights. It never changes. */
export class Model {
  readonly graph: OnnxGraph;
  readonly parameters: readonly Parameter[];

  constructor(graph: OnnxGraph) {
    this.graph = untie(graph);
    this.graph.nodes.forEach(importerOf);
    this.parameters = findParameters(this.graph);
  }

  static read(bytes: Uint8Array, sideFiles?: SideFiles): Model {
    return new Model(readOnnx(bytes, sideFiles));
  }

  write(): Uint8Array {
    return writeOnnx(this.graph);
  }

  get hasBatchNorm(): boolean {
    return this.graph.nodes.some((node) => node.type === 'BatchNormalization');
  }

  weights(parameters: readonly Parameter[] = this.parameters): Weights {
    const { initializers } = this.graph;
    return Object.fromEntries(parameters.map(({ name }) => [name, entry(initializers, name)]));
  }

  withWeights(weights: Weights): Model {
    return new Model({ ...this.graph, initializers: { ...this.graph.initializers, ...weights } });
  }

  withMetadata(metadata: Record<string, string>): Model {
    return new Model({ ...this.graph, metadata: { ...this.graph.metadata, ...metadata } });
  }

  forward(inputs: readonly Value[], options: ForwardOptions = {}): Value[] {
    const named = this.graph.inputs.map(({ name }, index) => [name, at(inputs, index)] as const);
    const given = {
      ...mapValues(this.graph.initializers, constant),
      ...options.weights,
      ...Object.fromEntries(named),
    };
    return importGraph(this.graph, given, options.batchNorm ?? storedStatistics);
  }
}

import type { Classes } from '@shiftwork/data';
import type { SparseMatrix, Tensor } from '@shiftwork/engine';
import type { Isolated, Topology } from './topology';

/** A graph as a network takes it. */
export class Scene {
  readonly convolution: SparseMatrix;
  readonly neighbourMean: SparseMatrix;

  constructor(
    readonly ids: readonly string[],
    /** [nodes, features] */
    readonly features: Tensor,
    readonly topology: Topology,
    readonly isolated: Isolated,
  ) {
    this.convolution = topology.convolution();
    this.neighbourMean = topology.neighbourMean(isolated);
  }

  with({ features = this.features, topology = this.topology }): Scene {
    return new Scene(this.ids, features, topology, this.isolated);
  }
}

/** Some nodes of a graph. The others still take part, as their neighbours. */
export interface NodeSet {
  scene: Scene;
  nodes: readonly number[];
}

export type Parts = Record<'train' | 'validation' | 'test', readonly number[]>;

/** What a network learns from, and what it is then asked about. */
export interface Problem {
  scene: Scene;
  classes: Classes;
  /** For each node of the scene, its class or -1. */
  labels: Int32Array;
  /** The familiar nodes. */
  parts: Parts;
  /** Unfamiliar nodes that training may see. */
  outliers?: NodeSet;
  /** Unfamiliar nodes to measure by. A lone set has the empty name. */
  ood: Record<string, NodeSet>;
  /** Nodes of which nothing is known. */
  candidates: Record<string, NodeSet>;
}

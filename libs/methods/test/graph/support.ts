import { join } from 'node:path';
import { writeNpz } from '@shiftwork/data';
import { Device, tensor } from '@shiftwork/engine';
import { mapValues, range } from '@shiftwork/protocol';
import { Scene } from '../../src/graph/problem/problem';
import { Topology } from '../../src/graph/problem/topology';
import { fileWith } from '../reference';

// Two graphs of 18 nodes, with what PyTorch Geometric computes from them.

export { default as expected } from '../fixtures/graph/expected.json';

export const fixture = (name) => join(import.meta.dirname, '../fixtures/graph', name);
export const graph = fixture('graph.npz');
export const other = fixture('other.npz');
export const device = new Device();

export function topologyOf(nodeCount, pairs) {
  const [sources, targets] = [0, 1].map((end) => pairs.map((pair) => pair[end]));
  return new Topology(nodeCount, { sources, targets });
}

export function sceneOf(rows, pairs, isolated = 'halve') {
  const features = tensor(rows.flat(), [rows.length, rows[0].length]);
  const ids = range(rows.length).map(String);
  return new Scene(ids, features, topologyOf(rows.length, pairs), isolated);
}

/** An NPZ file of lists, or of lists of rows. */
export function graphFile(arrays) {
  const toArray = (list) => ({
    shape: Array.isArray(list[0]) ? [list.length, list[0].length] : [list.length],
    data: Float32Array.from(list.flat()),
  });
  return fileWith(writeNpz(mapValues(arrays, toArray)), 'graph.npz');
}

import {
  add,
  type BatchNormMode,
  batchStatistics,
  clip,
  hasSpread,
  mul,
  neg,
  normalizeWith,
  relu,
  sqrt,
  sub,
  unbiased,
  type Value,
} from '@shiftwork/engine';
import { at } from '@shiftwork/protocol';
import type { Random } from '@shiftwork/random';
import { ofLargestClasses, type Remembered } from '../parts/memory';
import { type Estimator, normalizeRows, positionsOf, rowStatistics } from '../parts/statistics';

export interface Reservoir {
  memory: Remembered[];
  /** How many rows of each class have been offered. */
  offered: number[];
}

export const ofMemory: Estimator = (input, layer) => {
  if (!hasSpread(input)) {
    return layer.stored;
  }
  const { mean, variance } = batchStatistics(input);
  return { mean, variance: unbiased(variance, input) };
};

/** Each row moves the reference statistics by as much as its own differ beyond chance. */
export function instanceAware(estimate: Estimator, tolerance: number): BatchNormMode {
  return (input, layer) => {
    const reference = estimate(input, layer);
    const positions = positionsOf(input);
    if (positions === 1) {
      return normalizeWith(input, reference, layer);
    }
    const own = rowStatistics(input);
    const spread = add(reference.variance, layer.epsilon);
    const corrected = (usual: Value, found: Value, standardError: Value) => {
      const gap = sub(found, usual);
      const allowed = mul(tolerance, standardError);
      return add(usual, sub(gap, clip(gap, neg(allowed), allowed)));
    };
    const mean = corrected(reference.mean, own.mean, sqrt(mul(spread, 1 / positions)));
    const variance = corrected(
      reference.variance,
      mul(own.variance, positions / (positions - 1)),
      mul(spread, Math.sqrt(2 / (positions - 1))),
    );
    return normalizeRows(input, { mean, variance: relu(variance) }, layer);
  };
}

/** Evens out the predicted classes, and within each keeps a uniform sample of the stream. */
export function offer(before: Reservoir, item: Remembered, capacity: number, random: Random) {
  const { memory } = before;
  const offered = before.offered.with(item.label, at(before.offered, item.label) + 1);
  const replacing = (rivals: Remembered[]) =>
    memory.with(memory.indexOf(random.pick(rivals)), item);
  if (memory.length < capacity) {
    return { offered, memory: [...memory, item] };
  }
  const largest = ofLargestClasses(memory);
  const own = largest.filter(({ label }) => label === item.label);
  if (own.length === 0) {
    return { offered, memory: replacing(largest) };
  }
  const isKept = random.chance(own.length / at(offered, item.label));
  return { offered, memory: isKept ? replacing(own) : memory };
}

import { at, sumOf } from '@shiftwork/protocol';
import { beta, normal } from '../distributions';
import type { Categories, Distribution, Interval, Range } from './ranges';

/**
 * A range, laid over the coordinates from 0 to 1 so that a uniform coordinate gives a value with
 * the range's own distribution. Samplers therefore know nothing of scales or distributions.
 */
export interface Dimension {
  valueAt(coordinate: number): unknown;
  /** Whether near coordinates give like values. */
  isOrdered: boolean;
  /** Set where the values can be counted. */
  cells?: Cells;
}

/** The stretches of coordinates that give one value each. */
export interface Cells {
  count: number;
  indexAt(coordinate: number): number;
  /** Where a cell begins. The last one ends at 1. */
  startOf(index: number): number;
}

/** So that 0.1 + 0.2 is 0.3, and 0.3 / 0.1 is 3. */
const SIGNIFICANT_DIGITS = 14;

/** A normal distribution has no value at 0 or 1. */
const TAIL = 1e-10;

export function dimensionOf(range: Range): Dimension {
  if ('values' in range) {
    return categorical(range);
  }
  const dimension = 'distribution' in range ? distributed(range) : bounded(range);
  return range.round ? rounded(dimension, range.round) : dimension;
}

export function centreOf(cells: Cells, index: number): number {
  return (cells.startOf(index) + cells.startOf(index + 1)) / 2;
}

function categorical({ values, weights }: Categories): Dimension {
  const cells = weights ? weightedCells(weights) : evenCells(values.length);
  return { isOrdered: false, cells, valueAt: (where) => at(values, cells.indexAt(where)) };
}

function bounded({ min, max, type, log, step }: Interval): Dimension {
  if (type === 'real' && !step) {
    const scale = (where: number) => (log ? min * (max / min) ** where : min + where * (max - min));
    return { isOrdered: true, valueAt: (where) => Math.min(scale(where), max) };
  }
  const stride = step ?? 1;
  const cells = log ? logCells(min, max) : evenCells(Math.floor(tidy((max - min) / stride)) + 1);
  const valueAt = (where: number) => tidy(min + tidy(stride * cells.indexAt(where)));
  return { isOrdered: true, cells, valueAt };
}

function distributed(range: Distribution): Dimension {
  if (range.distribution === 'beta') {
    return { isOrdered: true, valueAt: (where) => beta.inv(where, range.a, range.b) };
  }
  const valueAt = (where: number) => {
    const value = normal.inv(clamp(where, TAIL, 1 - TAIL), range.mean, range.deviation);
    return range.log ? Math.exp(value) : value;
  };
  return { isOrdered: true, valueAt };
}

function rounded(dimension: Dimension, unit: number): Dimension {
  const multipleAt = (where: number) => Math.round(Number(dimension.valueAt(where)) / unit);
  // Adding 0 turns -0 into 0.
  return { isOrdered: true, valueAt: (where) => tidy(unit * multipleAt(where)) + 0 };
}

function evenCells(count: number): Cells {
  return {
    count,
    indexAt: (where) => Math.min(Math.floor(where * count), count - 1),
    startOf: (index) => index / count,
  };
}

function weightedCells(weights: number[]): Cells {
  const total = sumOf(weights);
  const starts = [0];
  weights.forEach((weight) => starts.push(at(starts, -1) + weight / total));
  const count = weights.length;
  return {
    count,
    indexAt: (where) =>
      Math.min(
        starts.findLastIndex((start) => start <= where),
        count - 1,
      ),
    startOf: (index) => at(starts, index),
  };
}

/** Each integer takes the part of a log scale that rounds to it. */
function logCells(min: number, max: number): Cells {
  const low = min - 0.5;
  const span = Math.log((max + 0.5) / low);
  return {
    count: max - min + 1,
    indexAt: (where) => clamp(Math.round(low * Math.exp(where * span)), min, max) - min,
    startOf: (index) => Math.log((low + index) / low) / span,
  };
}

function tidy(value: number): number {
  return Number.isInteger(value) ? value : Number(value.toPrecision(SIGNIFICANT_DIGITS));
}

function clamp(value: number, low: number, high: number): number {
  return Math.min(Math.max(value, low), high);
}

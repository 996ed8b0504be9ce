import { at, productOf } from '@shiftwork/protocol';
import type { Random } from '@shiftwork/random';
import { centreOf, type Dimension, dimensionOf } from './dimension';
import type { Range } from './ranges';

/** One coordinate from 0 to 1 for each dimension. */
export type Position = number[];

/** One value for each dimension, by its name. */
export type Point = Record<string, unknown>;

export class Space {
  readonly names: string[];
  readonly dimensions: Dimension[];
  /** Infinity, unless every dimension's values can be counted. */
  readonly size: number;

  constructor(ranges: Record<string, Range>) {
    this.names = Object.keys(ranges);
    this.dimensions = Object.values(ranges).map(dimensionOf);
    this.size = productOf(this.dimensions.map(({ cells }) => cells?.count ?? Infinity));
  }

  pointAt(position: Position): Point {
    const values = this.dimensions.map((dimension, axis) => dimension.valueAt(at(position, axis)));
    return Object.fromEntries(this.names.map((name, axis) => [name, values[axis]]));
  }

  /** The same for all positions that give one point. */
  identify(position: Position): string {
    return JSON.stringify(this.pointAt(position));
  }

  draw(random: Random): Position {
    return this.dimensions.map(() => random.uniform());
  }

  /** Counts through the grid as nested loops would, with the last dimension innermost. */
  gridPosition(index: number): Position {
    let rest = index;
    const innermostFirst = this.dimensions.toReversed().map(({ cells }) => {
      if (!cells) {
        throw new RangeError('A space with a continuous dimension has no grid');
      }
      const coordinate = centreOf(cells, rest % cells.count);
      rest = Math.floor(rest / cells.count);
      return coordinate;
    });
    return innermostFirst.reverse();
  }
}

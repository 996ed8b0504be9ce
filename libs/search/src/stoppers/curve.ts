import { meanOf } from '@shiftwork/protocol';

/** One value of the objective, turned so that lower is better. */
export interface Reading {
  /** How far the run had come, in the stopper's unit. */
  position: number;
  loss: number;
}

/** How a trial has done so far: the mean over its seeds, as far as all of them have come. */
export class Curve {
  /** -Infinity until every seed has a reading. */
  readonly reached: number;

  /** Takes each seed's readings, in the order of their positions. */
  constructor(private readonly seeds: Reading[][]) {
    const ends = seeds.map((readings) => readings.at(-1)?.position ?? -Infinity);
    this.reached = ends.length > 0 ? Math.min(...ends) : -Infinity;
  }

  /** From each seed's first reading at or past the position. NaN where the curve ends before it. */
  lossAt(position: number): number {
    return meanOf(this.seeds.map((readings) => readings[indexAt(readings, position)]?.loss ?? NaN));
  }

  bestLossBy(position: number): number {
    const best = (readings: Reading[]) =>
      readings
        .slice(0, indexAt(readings, position) + 1)
        .reduce(
          (least, { loss }) => (Number.isFinite(loss) ? Math.min(least, loss) : least),
          Infinity,
        );
    return meanOf(this.seeds.map(best));
  }
}

function indexAt(readings: Reading[], position: number): number {
  let low = 0;
  let high = readings.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((readings[middle]?.position ?? Infinity) < position) {
      low = middle + 1;
    } else {
      high = middle;
    }
  }
  return low;
}

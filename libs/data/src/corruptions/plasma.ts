import type { Random } from '@shiftwork/random';
import { drawImage, type Image, type ImageSize } from '../images/image';

const FIRST_WOBBLE = 100;

/** A cloud in [0, 1], by the diamond-square algorithm. A faster decay gives a smoother one. */
export function plasma({ height, width }: ImageSize, decay: number, random: Random): Image {
  const grid = new Grid(2 ** Math.ceil(Math.log2(Math.max(height, width, 2))));
  let wobble = FIRST_WOBBLE;
  for (let step = grid.side; step >= 2; step /= 2) {
    const reach = wobble ** 2;
    subdivide(grid, step, () => random.uniform(-reach, reach));
    wobble /= decay;
  }
  const lowest = grid.values.reduce((least, value) => Math.min(least, value));
  const highest = grid.values.reduce((most, value) => Math.max(most, value));
  const size = { channels: 1, height, width };
  return drawImage(size, (_, y, x) => (grid.get(y, x) - lowest) / (highest - lowest));
}

function subdivide(grid: Grid, step: number, noise: () => number): void {
  const half = step / 2;
  grid.forEachCorner(step, (y, x) => {
    grid.set(y + half, x + half, grid.diagonalMean(y + half, x + half, half) + noise());
  });
  grid.forEachCorner(step, (y, x) => {
    grid.set(y, x + half, grid.straightMean(y, x + half, half) + noise());
    grid.set(y + half, x, grid.straightMean(y + half, x, half) + noise());
  });
}

/** A square that wraps around at its edges. */
class Grid {
  readonly values: Float64Array;

  constructor(readonly side: number) {
    this.values = new Float64Array(side * side);
  }

  get(y: number, x: number): number {
    const { side } = this;
    return this.values[((y + side) % side) * side + ((x + side) % side)] as number;
  }

  set(y: number, x: number, value: number): void {
    this.values[y * this.side + x] = value;
  }

  diagonalMean(y: number, x: number, distance: number): number {
    const above = this.get(y - distance, x - distance) + this.get(y - distance, x + distance);
    const below = this.get(y + distance, x - distance) + this.get(y + distance, x + distance);
    return (above + below) / 4;
  }

  straightMean(y: number, x: number, distance: number): number {
    const vertical = this.get(y - distance, x) + this.get(y + distance, x);
    const horizontal = this.get(y, x - distance) + this.get(y, x + distance);
    return (vertical + horizontal) / 4;
  }

  forEachCorner(step: number, visit: (y: number, x: number) => void): void {
    for (let y = 0; y < this.side; y += step) {
      for (let x = 0; x < this.side; x += step) {
        visit(y, x);
      }
    }
  }
}

import { at, range } from '@shiftwork/protocol';
import type { Random } from '@shiftwork/random';
import { lengthOf, type Norm } from '../threat/ball';

/** One image under attack. */
export interface Canvas {
  channels: number;
  height: number;
  width: number;
  radius: number;
  random: Random;
}

/** How Square draws changes to an image. Both functions write into the change that they are given. */
export interface Moves {
  start(change: Float32Array, canvas: Canvas): void;
  /** `side` is that of the square to redraw. */
  redraw(change: Float32Array, canvas: Canvas, side: number): void;
}

interface Rectangle {
  top: number;
  left: number;
  height: number;
  width: number;
}

const TILES = 5;

const drawSign = (random: Random) => (random.chance(0.5) ? 1 : -1);

function drawSquare({ height, width, random }: Canvas, wanted: number): Rectangle {
  const side = Math.min(wanted, height, width);
  const top = random.integer(height - side + 1);
  return { top, left: random.integer(width - side + 1), height: side, width: side };
}

/** Where a rectangle's pixels of one channel lie in an image, row by row. */
function cellsOf({ top, left, height, width }: Rectangle, channel: number, canvas: Canvas) {
  const corner = (channel * canvas.height + top) * canvas.width + left;
  return range(height * width).map(
    (index) => corner + Math.floor(index / width) * canvas.width + (index % width),
  );
}

function paint(change: Float32Array, cells: number[], value: number): void {
  cells.forEach((cell) => (change[cell] = value));
}

const linf: Moves = {
  start(change, canvas) {
    const { channels, height, width, radius, random } = canvas;
    for (const channel of range(channels)) {
      for (const left of range(width)) {
        const stripe = cellsOf({ top: 0, left, height, width: 1 }, channel, canvas);
        paint(change, stripe, drawSign(random) * radius);
      }
    }
  },
  redraw(change, canvas, side) {
    const { channels, radius, random } = canvas;
    const square = drawSquare(canvas, side);
    const planes = range(channels).map((channel) => cellsOf(square, channel, canvas));
    const signs = planes.map(() => drawSign(random));
    const isAsBefore = planes.every((cells, channel) =>
      cells.every((cell) => Math.sign(at(change, cell)) === signs[channel]),
    );
    // Asking about the same image again would waste a query.
    const flip = isAsBefore ? -1 : 1;
    planes.forEach((cells, channel) => paint(change, cells, flip * at(signs, channel) * radius));
  },
};

function scaledTo(values: Float32Array, length: number): Float32Array {
  const factor = length / (lengthOf(values) || 1);
  return values.map((value) => value * factor);
}

/** The height of a hill of concentric rectangles. */
function hill(row: number, column: number, height: number, width: number): number {
  const ring = Math.max(Math.abs(row - (height >> 1)), Math.abs(column - (width >> 1)));
  let level = 0;
  for (let outer = Math.max(height, width) >> 1; outer >= ring; outer--) {
    level += 1 / (outer + 1) ** 2;
  }
  return level;
}

/** A hill beside a hollow, turned at random, with length 1. */
function drawRelief(side: number, random: Random): Float32Array {
  const half = side >> 1;
  const isTurned = random.chance(0.5);
  const sign = drawSign(random);
  const relief = new Float32Array(side * side).map((_, index) => {
    const [down, across] = [Math.floor(index / side), index % side];
    const [row, column] = isTurned ? [across, down] : [down, across];
    return row < half
      ? hill(row, column, half, side)
      : -hill(row - half, column, side - half, side);
  });
  return scaledTo(relief, sign);
}

const valuesAt = (change: Float32Array, cells: number[]) =>
  new Float32Array(cells.map((cell) => at(change, cell)));

function write(change: Float32Array, cells: number[], values: Float32Array): void {
  cells.forEach((cell, index) => (change[cell] = at(values, index)));
}

const l2: Moves = {
  start(change, canvas) {
    const { channels, height, width, radius, random } = canvas;
    const side = Math.max(1, Math.floor(Math.min(height, width) / TILES));
    const corners = (length: number) =>
      range(Math.floor(length / side)).map((index) => ((length % side) >> 1) + index * side);
    const tiles = corners(height).flatMap((top) =>
      corners(width).map((left) => ({ top, left, height: side, width: side })),
    );
    for (const channel of range(channels)) {
      for (const tile of tiles) {
        write(change, cellsOf(tile, channel, canvas), drawRelief(side, random));
      }
    }
    change.set(scaledTo(change, radius));
  },
  /** Moves all that two squares hold, and any budget that clipping freed, into the first. */
  redraw(change, canvas, side) {
    const { channels, radius, random } = canvas;
    const oddSide = Math.max(3, side | 1);
    const [receiver, giver] = [drawSquare(canvas, oddSide), drawSquare(canvas, oddSide)];
    const unused = Math.max(0, radius ** 2 - lengthOf(change) ** 2) / channels;
    for (const channel of range(channels)) {
      const cells = cellsOf(receiver, channel, canvas);
      const given = cellsOf(giver, channel, canvas);
      const held = lengthOf(valuesAt(change, [...new Set([...cells, ...given])]));
      const old = scaledTo(valuesAt(change, cells), 1);
      const mixed = drawRelief(receiver.width, random).map(
        (value, index) => value + at(old, index),
      );
      paint(change, given, 0);
      write(change, cells, scaledTo(mixed, Math.sqrt(held ** 2 + unused)));
    }
  },
};

export const MOVES: Record<Norm, Moves> = { linf, l2 };

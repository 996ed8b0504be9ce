import { add, numbersOf, type Tensor, type Value } from '@shiftwork/engine';
import { at, range } from '@shiftwork/protocol';
import { drawRows, rowOf, stackRows, takeRows } from '../threat/rows';
import type { AttackContext, Trial } from './attack';

/** The points at which one run of an attack ended, with a 1 for each that is misclassified. */
export interface Outcome {
  points: Tensor;
  fooled: Tensor;
}

/** Each size of batch is compiled anew, so a batch shrinks only to these shares of itself. */
const SHARES = [1 / 4, 1 / 2, 1];

/** Runs an attack again and again, each time on the rows that have withstood it so far. */
export async function inRounds(
  trial: Trial,
  rounds: number,
  attempt: (part: Trial, round: number, rows: number[]) => Promise<Outcome>,
): Promise<Tensor> {
  const all = range(trial.labels.length);
  const found = all.map((row) => rowOf(trial.images, row));
  let standing = all;
  for (let round = 0; round < rounds && standing.length > 0; round++) {
    const rows = padded(standing, all.length);
    const { points, fooled } = await attempt(partOf(trial, rows, round), round, rows);
    const flags = numbersOf(fooled);
    for (const [index, row] of standing.entries()) {
      if (round === 0 || flags[index] === 1) {
        found[row] = rowOf(points, index);
      }
    }
    standing = standing.filter((_, index) => flags[index] === 0);
  }
  return stackRows(found, trial.images.shape.slice(1));
}

function padded(rows: number[], whole: number): number[] {
  const sizes = SHARES.map((share) => Math.ceil(share * whole));
  const size = sizes.find((each) => each >= rows.length) ?? whole;
  return range(size).map((index) => at(rows, index % rows.length));
}

function partOf({ images, labels, randoms }: Trial, rows: number[], round: number): Trial {
  return {
    images: takeRows(images, rows),
    labels: rows.map((row) => at(labels, row)),
    randoms: rows.map((row) => at(randoms, row).fork('round', round)),
  };
}

/** Gives a function that draws a point in the ball around each image. */
export function randomStarts({ ball, device }: AttackContext) {
  const move = device.compile<{ images: Tensor; changes: Tensor }, Value>(({ images, changes }) =>
    ball.project(add(images, changes), images),
  );
  return ({ images, randoms }: Trial) =>
    move({ images, changes: drawRows(randoms, images.shape.slice(1), ball.drawChange) });
}

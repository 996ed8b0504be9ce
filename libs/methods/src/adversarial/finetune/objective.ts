import type { Dataset } from '@shiftwork/data';
import {
  add,
  gradient,
  type Operand,
  scalar,
  stopGradient,
  type Tensor,
  type Value,
  watch,
} from '@shiftwork/engine';
import { type Batch, type Objective, readBatch, readInputs } from '@shiftwork/learning';
import type { Random } from '@shiftwork/random';
import { type PgdSettings, stepSizeOf } from '../attacks/pgd';
import { finiteOrZero } from '../attacks/victim';
import type { Ball } from '../threat/ball';
import { drawRows } from '../threat/rows';
import type { Recipe } from './recipe';

/** A batch, with the changes from which its attack starts. */
export type AttackBatch = Batch & { start: Tensor };

/** PGD inside the training step's graph, so that the weights never leave the device. */
export class TrainingAttack {
  constructor(
    private readonly ball: Ball,
    private readonly settings: PgdSettings,
  ) {}

  async readBatch(data: Dataset, rows: number[], random: Random): Promise<AttackBatch> {
    const batch = data.columns.class
      ? await readBatch(data, rows)
      : { inputs: await readInputs(data, rows), labels: scalar(0, 'int64') };
    if (!this.settings.randomStart) {
      return { ...batch, start: scalar(0) };
    }
    const randoms = rows.map((row) => random.fork(row));
    return { ...batch, start: drawRows(randoms, data.shape, this.ball.drawChange) };
  }

  objective(recipe: Recipe): Objective<AttackBatch> {
    return ({ inputs: images, labels, start }, pass) => {
      const attack = (lossAt: (points: Value) => Value) => this.climb(lossAt, images, start);
      const watched = recipe({ images, labels, pass, attack });
      return { loss: watched.loss, watched };
    };
  }

  /** The images within the ball that raise a loss most, as constants. `start` is the first change. */
  climb(lossAt: (points: Value) => Value, images: Value, start: Operand): Value {
    const { ball, settings } = this;
    const stepSize = stepSizeOf(settings, ball.radius);
    let points = ball.project(add(images, start), images);
    for (let step = 0; step < settings.steps; step++) {
      const here = watch(points);
      const slope = finiteOrZero(gradient(lossAt(here), here));
      points = stopGradient(ball.ascend(here, slope, stepSize, images));
    }
    return points;
  }
}

import {
  add,
  cast,
  filled,
  less,
  numbersOf,
  sub,
  type Tensor,
  tensor,
  type Traced,
  type Value,
} from '@shiftwork/engine';
import { at, count, numeric } from '@shiftwork/protocol';
import { z } from 'zod';
import { chooseRows, rowOf, stackRows } from '../threat/rows';
import { defineAttack, type Trial, type Victim } from './attack';
import { margin } from './losses';
import { restarts } from './pgd';
import { inRounds, type Outcome } from './rounds';
import { type Canvas, MOVES } from './square-moves';

/** The shares of all queries after which the squares' area halves. */
const HALVINGS = [0.001, 0.005, 0.02, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8];

interface Best {
  points: Tensor;
  changes: Tensor;
  margins: Tensor;
}

type Answer = Record<'images' | 'points' | 'logits' | 'labels', Tensor>;

function keepLower(best: Traced<Best>, { images, points, logits, labels }: Traced<Answer>) {
  const margins = margin(logits, labels);
  const isLower = cast(less(margins, best.margins), 'float32');
  return {
    points: chooseRows(isLower, points, best.points),
    changes: chooseRows(isLower, sub(points, images), best.changes),
    margins: chooseRows(isLower, margins, best.margins),
  };
}

function sideAt(progress: number, firstArea: number, { height, width }: Canvas): number {
  const area = firstArea / 2 ** HALVINGS.filter((share) => progress > share).length;
  return Math.max(1, Math.round(Math.sqrt(area * height * width)));
}

/** "Square Attack: a query-efficient black-box adversarial attack via random search" */
export const square = defineAttack({
  name: 'square',
  description: 'A random search that redraws squares of the change. It needs no gradients.',
  options: {
    queries: count.default(5000).describe('Predictions asked for each image, in each run.'),
    area: numeric(z.number().positive().max(1))
      .default(0.8)
      .describe('The share of the image that the first squares cover.'),
    restarts,
  },
  create(options, { ball, device }) {
    const moves = MOVES[ball.norm];
    const keep = device.compile<[Best, Answer], Traced<Best>>((all) => keepLower(...all));
    const apply = device.compile<[Tensor, Tensor], Value>(([images, changes]) =>
      ball.project(add(images, changes), images),
    );

    function propose({ changes }: Best, { randoms }: Trial, query: number): Tensor {
      const shape = changes.shape.slice(1);
      const size = { channels: at(shape, 0), height: at(shape, 1), width: at(shape, 2) };
      const proposals = randoms.map((random, row) => {
        const canvas = { ...size, radius: ball.radius, random };
        const change = rowOf(changes, row).slice();
        if (query === 0) {
          moves.start(change, canvas);
        } else {
          moves.redraw(change, canvas, sideAt(query / options.queries, options.area, canvas));
        }
        return change;
      });
      return stackRows(proposals, shape);
    }

    async function search(victim: Victim, trial: Trial): Promise<Outcome> {
      const { images } = trial;
      const labels = tensor(trial.labels, [trial.labels.length], 'int64');
      const margins = filled(labels.shape, Infinity);
      let best: Best = { points: images, changes: filled(images.shape, 0), margins };
      const fooled = () => numbersOf(best.margins).map((ahead) => Number(ahead < 0));
      for (let query = 0; query < options.queries && fooled().includes(0); query++) {
        const points = await apply([images, propose(best, trial, query)]);
        const logits = await victim.logits(points, trial);
        best = await keep([best, { images, points, logits, labels }]);
      }
      return { points: best.points, fooled: tensor(fooled()) };
    }

    return {
      access: 'black-box',
      calls: options.restarts * options.queries,
      run: (victim, trial) => inRounds(trial, options.restarts, (part) => search(victim, part)),
    };
  },
});

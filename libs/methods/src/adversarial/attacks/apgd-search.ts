import {
  add,
  blend,
  cast,
  filled,
  greater,
  maximum,
  mul,
  scalar,
  sub,
  type Tensor,
  type Traced,
  type Value,
  zerosLike,
} from '@shiftwork/engine';
import type { Ball } from '../threat/ball';
import { chooseRows, perRow } from '../threat/rows';
import type { AttackContext, Reading, Trial, Victim } from './attack';
import type { AttackLoss } from './losses';
import { type Outcome, randomStarts } from './rounds';

// "Reliable Evaluation of Adversarial Robustness with an Ensemble of Diverse Parameter-free Attacks"

const MOMENTUM = 0.25;
const LEAST_SHARE_OF_RISES = 0.75;

interface Visit {
  points: Tensor;
  loss: Tensor;
  gradient: Tensor;
}

/** Each row has its own step size and history. */
interface Search {
  current: Visit;
  best: Visit;
  previous: Tensor;
  fooling: Outcome;
  stepSize: Tensor;
  /** Of the loss, since the last review. */
  rises: Tensor;
  lastReview: { bestLoss: Tensor; halved: Tensor };
}

type Traces = Traced<Search>;

/** For each step after which progress is reviewed, the steps since the last review. */
export function reviewsOf(steps: number): Map<number, number> {
  const share = (part: number) => Math.max(1, Math.floor(part * steps));
  const reviews = new Map<number, number>();
  let gap = share(0.22);
  for (let step = gap; step <= steps; step += gap) {
    reviews.set(step, gap);
    gap = Math.max(gap - share(0.03), share(0.06));
  }
  return reviews;
}

const exceeds = (first: Value, second: Value) => cast(greater(first, second), 'float32');

function begin(points: Tensor, { loss, gradient, fooled }: Reading, ball: Ball): Search {
  const visit = { points, loss, gradient };
  return {
    current: visit,
    best: visit,
    previous: points,
    fooling: { points, fooled },
    stepSize: filled(loss.shape, 2 * ball.radius),
    rises: filled(loss.shape, 0),
    lastReview: { bestLoss: loss, halved: filled(loss.shape, 1) },
  };
}

function propose(search: Traces, images: Value, momentum: Value, ball: Ball): Value {
  const { points, gradient } = search.current;
  const stepped = ball.ascend(points, gradient, perRow(search.stepSize, points), images);
  const move = blend(sub(stepped, points), sub(points, search.previous), momentum);
  return ball.project(add(points, move), images);
}

function record(search: Traces, points: Value, reading: Traced<Reading>): Traces {
  const { loss, gradient, fooled } = reading;
  const { current, best, fooling } = search;
  const improved = exceeds(loss, best.loss);
  return {
    ...search,
    current: { points, loss, gradient },
    previous: current.points,
    best: {
      points: chooseRows(improved, points, best.points),
      loss: chooseRows(improved, loss, best.loss),
      gradient: chooseRows(improved, gradient, best.gradient),
    },
    fooling: {
      points: chooseRows(fooled, points, fooling.points),
      fooled: maximum(fooled, fooling.fooled),
    },
    rises: add(search.rises, exceeds(loss, current.loss)),
  };
}

/** A row that oscillates or has stalled returns to its best point, with half the step. */
function review(search: Traces, gap: Value): Traces {
  const { current, best, lastReview } = search;
  const oscillates = sub(1, exceeds(search.rises, mul(gap, LEAST_SHARE_OF_RISES)));
  const changed = maximum(lastReview.halved, exceeds(best.loss, lastReview.bestLoss));
  const halved = maximum(oscillates, sub(1, changed));
  return {
    ...search,
    current: {
      points: chooseRows(halved, best.points, current.points),
      gradient: chooseRows(halved, best.gradient, current.gradient),
      loss: current.loss,
    },
    stepSize: chooseRows(halved, mul(search.stepSize, 0.5), search.stepSize),
    rises: zerosLike(search.rises),
    lastReview: { bestLoss: best.loss, halved },
  };
}

function conclude({ fooling: { points, fooled }, best }: Traces): Traced<Outcome> {
  return { points: chooseRows(fooled, points, best.points), fooled };
}

/** Gives a function that makes one run of APGD from a random start. */
export function apgdSearch(loss: AttackLoss, steps: number, context: AttackContext) {
  const { ball, device } = context;
  const reviews = reviewsOf(steps);
  const drawStart = randomStarts(context);
  const runPropose = device.compile<[Search, Tensor, Tensor], Value>((all) =>
    propose(...all, ball),
  );
  const runRecord = device.compile<[Search, Tensor, Reading], Traces>((all) => record(...all));
  const runReview = device.compile<[Search, Tensor], Traces>((all) => review(...all));
  const runConclude = device.compile<Search, Traced<Outcome>>(conclude);

  return async (victim: Victim, trial: Trial): Promise<Outcome> => {
    const start = await drawStart(trial);
    let search = begin(start, await victim.read(loss, start, trial), ball);
    for (let step = 1; step <= steps; step++) {
      const points = await runPropose([search, trial.images, scalar(step === 1 ? 0 : MOMENTUM)]);
      search = await runRecord([search, points, await victim.read(loss, points, trial)]);
      const gap = reviews.get(step);
      if (gap !== undefined) {
        search = await runReview([search, scalar(gap)]);
      }
    }
    return runConclude(search);
  };
}

import * as ops from '@shiftwork/engine';
import { add, mul, sub, type Value } from '@shiftwork/engine';
import {
  type Ball,
  chooseRows,
  crossEntropy,
  indicator,
  iterate,
  jit,
  perRow,
} from '@shiftwork/ml';
import { count } from '@shiftwork/spec';
import {
  type Attack,
  type AttackContext,
  cascade,
  defineAttack,
  type Found,
  randomStarts,
  restarts,
  targets,
  towardsLikelyClasses,
  withRestarts,
} from './attack';
import {
  type AttackLoss,
  marginLoss,
  ratioLoss,
  targetedMarginLoss,
  targetedRatioLoss,
} from './losses';
import type { AttackRun, LossAndGradient, TargetModel } from './target-model';

export const AUTOATTACK = {
  title:
    'Reliable Evaluation of Adversarial Robustness with an Ensemble of Diverse Parameter-free Attacks',
  url: 'https://arxiv.org/abs/2003.01690',
  code: 'https://github.com/fra31/auto-attack',
};

/** The new step's weight against the one before. */
const ALPHA = 0.75;
/** The share of steps that must raise the loss, for the step size to stay. */
const RHO = 0.75;

type Iterate = Record<'points' | 'loss' | 'gradient', Value>;

/** Each row has its own step size and history. */
interface State {
  current: Iterate;
  best: Iterate;
  previous: Value;
  found: Found;
  eta: Value;
  /** Of the loss, since the last review. */
  rises: Value;
  lastReview: { bestLoss: Value; halved: Value };
}

/** The paper's checkpoints w_j: for each step that ends with a review, the steps since the last. */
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

const exceeds = (first: Value, second: Value) => indicator(ops.greater(first, second));

/** z = P(x + eta sign(gradient)), and then P(x + alpha (z - x) + (1 - alpha) (x - previous x)). */
function propose(state: State, images: Value, alpha: Value, ball: Ball): Value {
  const { points: x, gradient } = state.current;
  const z = ball.ascend(x, gradient, perRow(state.eta, x), images);
  const move = ops.blend(sub(z, x), sub(x, state.previous), sub(1, alpha));
  return ball.project(add(x, move), images);
}

function record(state: State, points: Value, measured: LossAndGradient): State {
  const { loss, gradient, fooled } = measured;
  const { current, best, found } = state;
  const improved = exceeds(loss, best.loss);
  return {
    ...state,
    current: { points, loss, gradient },
    previous: current.points,
    best: {
      points: chooseRows(improved, points, best.points),
      loss: chooseRows(improved, loss, best.loss),
      gradient: chooseRows(improved, gradient, best.gradient),
    },
    found: {
      points: chooseRows(fooled, points, found.points),
      fooled: ops.maximum(fooled, found.fooled),
    },
    rises: add(state.rises, exceeds(loss, current.loss)),
  };
}

/** A row that oscillates or has stalled returns to its best point, with half the step size. */
function review(state: State, gap: Value): State {
  const { current, best, lastReview } = state;
  const oscillates = sub(1, exceeds(state.rises, mul(gap, RHO)));
  const stalled = sub(1, ops.maximum(lastReview.halved, exceeds(best.loss, lastReview.bestLoss)));
  const halved = ops.maximum(oscillates, stalled);
  return {
    ...state,
    current: {
      points: chooseRows(halved, best.points, current.points),
      gradient: chooseRows(halved, best.gradient, current.gradient),
      loss: current.loss,
    },
    eta: chooseRows(halved, mul(state.eta, 0.5), state.eta),
    rises: ops.zerosLike(state.rises),
    lastReview: { bestLoss: best.loss, halved },
  };
}

function conclude({ found: { points, fooled }, best }: State): Found {
  return { points: chooseRows(fooled, points, best.points), fooled };
}

/** Gives a function that makes one run of APGD from a random start. */
function apgd(lossOf: AttackLoss, steps: number, context: AttackContext) {
  const { ball, device } = context;
  const reviews = reviewsOf(steps);
  const drawStart = randomStarts(context);
  const onDevice = {
    propose: jit(device, (state: State, images: Value, alpha: Value) =>
      propose(state, images, alpha, ball),
    ),
    record: jit(device, record),
    review: jit(device, review),
    conclude: jit(device, conclude),
  };

  return (model: TargetModel) => async (run: AttackRun) => {
    const points = drawStart(run);
    const { loss, gradient, fooled } = await model.differentiate(lossOf, points, run);
    const start = {
      current: { points, loss, gradient },
      best: { points, loss, gradient },
      previous: points,
      found: { points, fooled },
      eta: ops.filled(loss.shape, 2 * ball.radius),
      rises: ops.filled(loss.shape, 0),
      lastReview: { bestLoss: loss, halved: ops.filled(loss.shape, 1) },
    };
    const last = await iterate<State>(device, steps, start, async (state, step) => {
      const next = onDevice.propose(state, run.images, ops.scalar(step === 0 ? 1 : ALPHA));
      const recorded = onDevice.record(state, next, await model.differentiate(lossOf, next, run));
      const gap = reviews.get(step + 1);
      return gap === undefined ? recorded : onDevice.review(recorded, ops.scalar(gap));
    });
    return onDevice.conclude(last);
  };
}

const steps = count.default(100).describe('Gradient steps in each run.');

function untargeted(
  loss: AttackLoss,
  options: { steps: number; restarts: number },
  context: AttackContext,
): Attack {
  const searchOf = apgd(loss, options.steps, context);
  return {
    access: 'iterative',
    calls: options.restarts * (options.steps + 1),
    run: (model, batch) =>
      withRestarts(context.device, batch, { runs: options.restarts, search: searchOf(model) }),
  };
}

export const apgdCrossEntropy = defineAttack({
  name: 'apgd-ce',
  description: 'Auto-PGD on the cross-entropy: momentum, and a step size that halves by itself.',
  paper: AUTOATTACK,
  options: { steps, restarts },
  create: (options, context) => untargeted(crossEntropy, options, context),
});

export const apgdRatio = defineAttack({
  name: 'apgd-dlr',
  description: 'Auto-PGD on the DLR loss, which no scale of the logits changes.',
  paper: AUTOATTACK,
  options: { steps, restarts },
  // The ratio's divisor takes the three largest logits.
  create: (options, context) =>
    untargeted(context.classCount < 3 ? marginLoss : ratioLoss, options, context),
});

export const apgdTargeted = defineAttack({
  name: 'apgd-t',
  description: 'Auto-PGD on the targeted DLR loss, towards each likely wrong class in turn.',
  paper: AUTOATTACK,
  options: { steps, restarts, targets, cascade },
  create(options, context) {
    // The ratio's divisor takes the four largest logits.
    const loss = context.classCount < 4 ? targetedMarginLoss : targetedRatioLoss;
    const searchOf = apgd(loss, options.steps, context);
    const { runs, run } = towardsLikelyClasses(context, options, searchOf);
    const calls = 1 + runs * (options.steps + 1);
    return { access: 'iterative', cascades: options.cascade, calls, run };
  },
});

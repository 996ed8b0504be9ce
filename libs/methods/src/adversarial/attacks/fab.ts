// Algorithm 1 of the paper, towards one class at a time. Each step takes the boundary between the
// label and the target to be a hyperplane, and projects onto it both the iterate and the image.
import * as ops from '@shiftwork/engine';
import { add, div, mul, sub, type Value } from '@shiftwork/engine';
import * as ml from '@shiftwork/ml';
import { count } from '@shiftwork/spec';
import { range } from '@shiftwork/util';
import { cascade, defineAttack, type Found, targets, towardsLikelyClasses } from './attack';
import { targetedMarginLoss } from './losses';
import type { AttackRun, LossAndGradient, TargetModel } from './target-model';

/** The most weight that a step gives to the image's projection. */
const ALPHA_MAX = 0.1;
/** A step goes this much beyond the hyperplane. */
const ETA = 1.05;
/** A misclassified iterate keeps this much of its distance from the image. */
const BETA = 0.9;

const NEWTON_STEPS = 8;
const TINY = 1e-20;

interface State {
  x: Value;
  /** The nearest misclassified point so far, and how far it is. */
  best: Value;
  distance: Value;
}

function sumOfRows(rows: Value): Value {
  return ops.sum(rows, { axes: range(rows.rank).slice(1), keep: true });
}

function lengthOfRows(rows: Value, norm: ml.Norm): Value {
  return norm === 'linf' ? ml.peakOfRows(rows) : ml.rowNorms(rows);
}

/**
 * The shortest change d with ⟨w, d⟩ = gain that keeps x within [0, 1], or else the one that comes
 * closest. Each pixel moves by λ, or for L2 by λ|w|, until it meets its bound. The gain is concave
 * and piecewise linear in λ, so Newton's method finds it from below, with no sorting.
 */
export function projection(x: Value, w: Value, gain: Value, norm: ml.Norm): Value {
  const direction = ops.sign(mul(w, gain));
  const room = ops.where(ops.greater(direction, 0), sub(1, x), x);
  const magnitude = ops.abs(w);
  const [speed, rate] = norm === 'linf' ? [1, magnitude] : [magnitude, ops.square(magnitude)];
  let lambda = ops.zerosLike(gain);
  for (let step = 0; step < NEWTON_STEPS; step++) {
    const wanted = mul(lambda, speed);
    const lacking = sub(ops.abs(gain), sumOfRows(mul(magnitude, ops.minimum(wanted, room))));
    const freeRate = sumOfRows(mul(rate, ml.indicator(ops.less(wanted, room))));
    lambda = add(lambda, div(ops.relu(lacking), ops.maximum(freeRate, TINY)));
  }
  return mul(direction, ops.minimum(mul(lambda, speed), room));
}

/** Equations 9 and 10: a step to the hyperplane, with a bias towards the image. */
function propose(x: Value, images: Value, { loss, gradient }: LossAndGradient, norm: ml.Norm) {
  // Only the hyperplane matters, and the squares of a tiny gradient would underflow.
  const scale = ops.maximum(ml.peakOfRows(gradient), TINY);
  const w = div(gradient, scale);
  const gain = ops.neg(div(ml.perRow(loss, x), scale));
  const fromIterate = projection(x, w, gain, norm);
  const fromImage = projection(images, w, add(gain, sumOfRows(mul(w, sub(x, images)))), norm);
  const near = ops.maximum(lengthOfRows(fromIterate, norm), 1e-8);
  const far = ops.maximum(lengthOfRows(fromImage, norm), 1e-8);
  const alpha = ops.minimum(div(near, add(near, far)), ALPHA_MAX);
  const next = ops.blend(add(x, mul(ETA, fromIterate)), add(images, mul(ETA, fromImage)), alpha);
  return ops.clip(next, 0, 1);
}

export const fabTargeted = defineAttack({
  name: 'fab-t',
  description: 'Looks for the nearest point on the boundary with each likely wrong class in turn.',
  paper: {
    title: 'Minimally distorted Adversarial Examples with a Fast Adaptive Boundary Attack',
    url: 'https://arxiv.org/abs/1907.02044',
    code: 'https://github.com/fra31/fab-attack',
  },
  options: { steps: count.default(100).describe('Steps towards each class.'), targets, cascade },
  create(options, context) {
    const { device, ball } = context;
    const step = ml.jit(device, (x: Value, images: Value, measured: LossAndGradient) =>
      propose(x, images, measured, ball.norm),
    );
    const record = ml.jit(device, (state: State, logits: Value, images: Value, labels: Value) => {
      const fooled = sub(1, ml.hits(logits, labels));
      const distance = ops.reshape(lengthOfRows(sub(state.x, images), ball.norm), [-1]);
      const isNearer = mul(fooled, ml.indicator(ops.less(distance, state.distance)));
      return {
        x: ml.chooseRows(fooled, ops.blend(images, state.x, BETA), state.x),
        best: ml.chooseRows(isNearer, state.x, state.best),
        distance: ml.chooseRows(isNearer, distance, state.distance),
      };
    });
    // The search is not bound to the ball, and only what it finds within it counts.
    const conclude = ml.jit(device, ({ best, distance }: State, images: Value): Found => {
      const fooled = sub(1, ml.indicator(ops.greater(distance, ball.radius)));
      return { points: ml.chooseRows(fooled, best, images), fooled };
    });

    const searchOf = (model: TargetModel) => async (run: AttackRun) => {
      const { images, labels, randoms } = run;
      const start = { x: images, best: images, distance: ops.filled(labels.shape, Infinity) };
      const last = await ml.iterate<State>(device, options.steps, start, async (state) => {
        const measured = await model.differentiate(targetedMarginLoss, state.x, run);
        const x = step(state.x, images, measured);
        return record({ ...state, x }, await model.logits(x, randoms), images, labels);
      });
      return conclude(last, images);
    };

    const { runs, run } = towardsLikelyClasses(context, { ...options, restarts: 1 }, searchOf);
    return {
      access: 'iterative',
      cascades: options.cascade,
      calls: 1 + 2 * runs * options.steps,
      run,
    };
  },
});

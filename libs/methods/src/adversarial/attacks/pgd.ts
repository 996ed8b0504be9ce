import { filled, maximum, sub, type Value } from '@shiftwork/engine';
import * as ml from '@shiftwork/ml';
import {
  type Attack,
  type AttackContext,
  defineAttack,
  type Found,
  randomStarts,
  restarts,
  withRestarts,
} from './attack';
import { type AttackLoss, carliniWagnerLoss } from './losses';
import type { AttackRun, LossAndGradient, TargetModel } from './target-model';

export const PGD_PAPER = {
  title: 'Towards Deep Learning Models Resistant to Adversarial Attacks',
  url: 'https://arxiv.org/abs/1706.06083',
  code: 'https://github.com/MadryLab/cifar10_challenge',
};

interface State {
  kept: Found;
  points: Value;
}

/** The latest point, unless it is classified correctly and an earlier one was not. */
function keepFooling(kept: Found, latest: Found): Found {
  return {
    points: ml.chooseRows(sub(kept.fooled, latest.fooled), kept.points, latest.points),
    fooled: maximum(kept.fooled, latest.fooled),
  };
}

function projectedAscent(
  loss: AttackLoss,
  options: ml.PgdSteps & { randomStart: boolean; restarts: number },
  context: AttackContext,
): Attack {
  const { ball, device } = context;
  const stepSize = ml.stepSizeOf(options, ball.radius);
  const drawStart = randomStarts(context);
  const advance = ml.jit(
    device,
    ({ kept, points }: State, { fooled, gradient }: LossAndGradient, images: Value) => ({
      kept: keepFooling(kept, { points, fooled }),
      points: ball.ascend(points, gradient, stepSize, images),
    }),
  );

  const searchOf = (model: TargetModel) => async (run: AttackRun) => {
    const points = options.randomStart ? drawStart(run) : run.images;
    const start = { kept: { points, fooled: filled(run.labels.shape, 0) }, points };
    // One pass more than there are steps, to classify the last point too.
    const last = await ml.iterate<State>(device, options.steps + 1, start, async (state) =>
      advance(state, await model.differentiate(loss, state.points, run), run.images),
    );
    return last.kept;
  };

  return {
    access: options.steps === 1 ? 'one-step' : 'iterative',
    calls: options.restarts * (options.steps + 1),
    run: (model, batch) =>
      withRestarts(device, batch, { runs: options.restarts, search: searchOf(model) }),
  };
}

export const fgsm = defineAttack({
  name: 'fgsm',
  description: 'One step of size eps up the cross-entropy.',
  paper: {
    title: 'Explaining and Harnessing Adversarial Examples',
    url: 'https://arxiv.org/abs/1412.6572',
  },
  options: {},
  create(_, context) {
    const options = { steps: 1, stepSize: context.ball.radius, randomStart: false, restarts: 1 };
    return projectedAscent(ml.crossEntropy, options, context);
  },
});

export const pgd = defineAttack({
  name: 'pgd',
  description: 'Projected gradient steps up the cross-entropy.',
  paper: PGD_PAPER,
  options: { ...ml.pgdOptions, restarts },
  create: (options, context) => projectedAscent(ml.crossEntropy, options, context),
});

export const carliniWagner = defineAttack({
  name: 'cw',
  description: "Projected gradient steps on Carlini and Wagner's margin loss.",
  paper: {
    title: 'Towards Evaluating the Robustness of Neural Networks',
    url: 'https://arxiv.org/abs/1608.04644',
    code: 'https://github.com/carlini/nn_robust_attacks',
  },
  options: { ...ml.pgdOptions, restarts },
  create: (options, context) => projectedAscent(carliniWagnerLoss, options, context),
});

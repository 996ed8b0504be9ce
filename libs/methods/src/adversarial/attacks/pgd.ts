import { filled, maximum, sub, type Tensor, type Traced, type Value } from '@shiftwork/engine';
import { count, positiveNumber } from '@shiftwork/protocol';
import { z } from 'zod';
import { chooseRows } from '../threat/rows';
import { type Attack, type AttackContext, defineAttack, type Trial, type Victim } from './attack';
import { type AttackLoss, carliniWagnerLoss, crossEntropyLoss } from './losses';
import { inRounds, type Outcome, randomStarts } from './rounds';

export const restarts = count.default(1).describe('Runs from different random starts.');

export const pgdOptions = {
  steps: count.default(20).describe('Gradient steps.'),
  stepSize: positiveNumber
    .optional()
    .describe('The size of a step. By default 2.5 eps / steps, kept between eps / 4 and eps.'),
  randomStart: z.boolean().default(true).describe('Start at a random point within eps.'),
};

export type PgdSettings = z.output<z.ZodObject<typeof pgdOptions>>;

export function stepSizeOf({ steps, stepSize }: PgdSettings, eps: number): number {
  return stepSize ?? eps * Math.min(1, Math.max(0.25, 2.5 / steps));
}

/** The latest point, unless it is classified correctly and an earlier one was not. */
function keepFooling(kept: Traced<Outcome>, latest: Traced<Outcome>): Traced<Outcome> {
  return {
    points: chooseRows(sub(kept.fooled, latest.fooled), kept.points, latest.points),
    fooled: maximum(kept.fooled, latest.fooled),
  };
}

function projectedAscent(
  loss: AttackLoss,
  settings: PgdSettings & { restarts: number },
  context: AttackContext,
): Attack {
  const { ball, device } = context;
  const stepSize = stepSizeOf(settings, ball.radius);
  const drawStart = randomStarts(context);
  const advance = device.compile<
    { kept: Outcome; latest: Outcome; gradient: Tensor; images: Tensor },
    { kept: Traced<Outcome>; points: Value }
  >(({ kept, latest, gradient, images }) => ({
    kept: keepFooling(kept, latest),
    points: ball.ascend(latest.points, gradient, stepSize, images),
  }));

  async function climb(victim: Victim, trial: Trial): Promise<Outcome> {
    const { images, labels } = trial;
    let points = settings.randomStart ? await drawStart(trial) : images;
    let kept = { points, fooled: filled([labels.length], 0) };
    // One reading more than there are steps, to judge the last point too.
    for (let step = 0; step <= settings.steps; step++) {
      const { fooled, gradient } = await victim.read(loss, points, trial);
      ({ kept, points } = await advance({ kept, latest: { points, fooled }, gradient, images }));
    }
    return kept;
  }

  return {
    access: settings.steps === 1 ? 'one-step' : 'iterative',
    calls: settings.restarts * (settings.steps + 1),
    run: (victim, trial) => inRounds(trial, settings.restarts, (part) => climb(victim, part)),
  };
}

/** "Explaining and Harnessing Adversarial Examples" */
export const fgsm = defineAttack({
  name: 'fgsm',
  description: 'One step of size eps up the cross-entropy.',
  options: {},
  create(_, context) {
    const settings = { steps: 1, stepSize: context.ball.radius, randomStart: false, restarts: 1 };
    return projectedAscent(crossEntropyLoss, settings, context);
  },
});

/** "Towards Deep Learning Models Resistant to Adversarial Attacks" */
export const pgd = defineAttack({
  name: 'pgd',
  description: 'Projected gradient steps up the cross-entropy.',
  options: { ...pgdOptions, restarts },
  create: (options, context) => projectedAscent(crossEntropyLoss, options, context),
});

export const carliniWagner = defineAttack({
  name: 'cw',
  description: "Projected gradient steps on Carlini and Wagner's margin loss.",
  options: { ...pgdOptions, restarts },
  create: (options, context) => projectedAscent(carliniWagnerLoss, options, context),
});

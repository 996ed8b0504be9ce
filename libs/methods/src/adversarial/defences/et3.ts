import {
  add,
  clip,
  div,
  gradient,
  logSumExp,
  maximum,
  mul,
  sum,
  type Tensor,
  type Value,
} from '@shiftwork/engine';
import { type Classifier, loadModel, toClassifier } from '@shiftwork/learning';
import { explaining, nonNegativeNumber, productOf, wholeNumber } from '@shiftwork/protocol';
import { isZeroShot } from '../../zero-shot/mark';
import { finiteOrZero } from '../attacks/victim';
import { Ball, normSchema } from '../threat/ball';
import { takingShape } from '../threat/resolution';
import { lengthOfRows } from '../threat/rows';
import { type DefenceContext, defineDefence } from './defence';

/** The paper's sizes, with the images and the attack that they were chosen for. */
const PUBLISHED = { radius: 5, stepSize: 2.5, pixels: 3 * 224 * 224, eps: 4 / 255 };

function publishedSizes({ classifier, threat }: DefenceContext) {
  const pixels = productOf(classifier.shape);
  const eps = threat.norm === 'linf' ? threat.radius : threat.radius / Math.sqrt(pixels);
  const strength = Math.max(1, eps / PUBLISHED.eps);
  const scale = strength * Math.sqrt(pixels / PUBLISHED.pixels);
  return {
    radius: { l2: scale * PUBLISHED.radius, linf: (strength * PUBLISHED.radius) / 255 },
    stepSize: scale * PUBLISHED.stepSize,
  };
}

async function loadJudge({ job, inputs, classifier }: DefenceContext): Promise<Classifier> {
  if (!inputs.energyModel) {
    return classifier;
  }
  const { model, name } = await loadModel(job.files, inputs.energyModel, 'inputs.energyModel');
  const judge = await explaining(name, () => toClassifier(model, classifier.shape));
  return takingShape(judge, classifier.shape);
}

/** "A Provable Energy-Guided Test-Time Defense Boosting Adversarial Robustness of Large Vision-Language Models" */
export const et3 = defineDefence({
  name: 'et3',
  description:
    "A few gradient steps on an image lower its energy, -logsumexp of the model's logits.",
  options: {
    steps: wholeNumber.default(2).describe('Gradient steps.'),
    norm: normSchema
      .optional()
      .describe('What the radius bounds. By default linf for a zero-shot classifier, or else l2.'),
    radius: nonNegativeNumber
      .optional()
      .describe("The largest change. By default the paper's, scaled to the images and to eps."),
    stepSize: nonNegativeNumber
      .optional()
      .describe('The L2 length of a step. By default half an L2 radius; with one step, all of it.'),
  },
  async create(options, context) {
    const judge = await loadJudge(context);
    const published = publishedSizes(context);
    const norm = options.norm ?? (isZeroShot(judge.model) ? 'linf' : 'l2');
    const ball = new Ball(norm, options.radius ?? published.radius[norm]);
    const reach = norm === 'l2' ? ball.radius : 2 * published.stepSize;
    const stepSize = options.stepSize ?? (options.steps === 1 ? reach : reach / 2);
    const steps = ball.radius === 0 ? 0 : options.steps;

    const descend = context.job.device.compile<[Tensor, Tensor], Value>(([points, images]) => {
      const negativeEnergy = sum(logSumExp(judge.logits(points), { axes: [1] }));
      const downhill = finiteOrZero(gradient(negativeEnergy, points));
      const step = mul(stepSize, div(downhill, maximum(lengthOfRows(downhill), 1e-8)));
      return ball.project(clip(add(points, step), 0, 1), images);
    });
    return {
      isRandom: false,
      needsRobustModel: true,
      differentiate: { impossible: 'Its steps are gradients, so theirs would be of second order.' },
      async apply(images) {
        let points = images;
        for (let step = 0; step < steps; step++) {
          points = await descend([points, images]);
        }
        return points;
      },
    };
  },
});

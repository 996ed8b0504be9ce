import { add, clip, div, gradient, maximum, mul, sum, type Value } from '@shiftwork/engine';
import * as ml from '@shiftwork/ml';
import { isZeroShot } from '@shiftwork/ml/clip';
import { nonNegativeNumber, wholeNumber } from '@shiftwork/spec';
import { explaining, productOf } from '@shiftwork/util';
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

async function loadEnergyModel({ job, inputs, classifier }: DefenceContext) {
  if (!inputs.energyModel) {
    return classifier;
  }
  const { model, name } = await ml.loadModel(job.files, inputs.energyModel, 'inputs.energyModel');
  const given = await explaining(name, () => ml.toClassifier(model, classifier.shape));
  return ml.takingShape(given, classifier.shape);
}

export const et3 = defineDefence({
  name: 'et3',
  description:
    "A few gradient steps on an image lower its energy, -logsumexp of the model's logits.",
  paper: {
    title:
      'A Provable Energy-Guided Test-Time Defense Boosting Adversarial Robustness of Large Vision-Language Models',
    url: 'https://arxiv.org/abs/2603.26984',
    code: 'https://github.com/OmnAI-Lab/Energy-Guided-Test-Time-Defense',
  },
  options: {
    steps: wholeNumber.default(2).describe('Gradient steps.'),
    norm: ml.normSchema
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
    const energyModel = await loadEnergyModel(context);
    const published = publishedSizes(context);
    const norm = options.norm ?? (isZeroShot(energyModel.model) ? 'linf' : 'l2');
    const ball = new ml.Ball(norm, options.radius ?? published.radius[norm]);
    const reach = norm === 'l2' ? ball.radius : 2 * published.stepSize;
    const alpha = options.stepSize ?? (options.steps === 1 ? reach : reach / 2);
    const steps = ball.radius === 0 ? 0 : options.steps;

    // Equation 2, with the gradient normalised and the pixels clipped, as in the authors' code.
    const descend = ml.jit(context.job.device, (points: Value, images: Value) => {
      // Equation 1, negated.
      const negativeEnergy = sum(ml.energyScore(energyModel.logits(points)));
      const direction = ml.finiteOrZero(gradient(negativeEnergy, points));
      const step = mul(alpha, div(direction, maximum(ml.rowNorms(direction), 1e-8)));
      return ball.project(clip(add(points, step), 0, 1), images);
    });
    return {
      isRandom: false,
      isDynamic: true,
      needsRobustModel: true,
      differentiate: { impossible: 'Its steps are gradients, so theirs would be of second order.' },
      apply(images) {
        let points = images;
        for (let step = 0; step < steps; step++) {
          points = descend(points, images);
        }
        return Promise.resolve(points);
      },
    };
  },
});

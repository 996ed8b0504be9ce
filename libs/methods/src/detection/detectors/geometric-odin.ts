import { add, div, mean, sqrt, square, sub, sum } from '@shiftwork/engine';
import * as ml from '@shiftwork/ml';
import { z } from 'zod';
import { defineDetector } from './detector';
import { formulaDetector } from './formula';

export const GEOMETRIC_ODIN = {
  title:
    'Exploring Covariate and Concept Shift for Detection and Confidence Calibration of Out-of-Distribution Data',
  url: 'https://arxiv.org/abs/2110.15231',
  code: 'https://github.com/GT-RIPL/Geometric-Sensitivity-Decomposition',
};

/** Exporters write a layer norm, or a scaling to unit length, with one of these. */
const NORMALISING = ['LayerNormalization', 'LpNormalization', 'ReduceL2', 'Sqrt'];

/** max logits - mean logits, |z|, or their quotient. All are read before any learned scale. */
export const geometricOdin = defineDetector({
  name: 'geometric-odin',
  description: "The features' norm, their angle to the predicted class, or the two together.",
  paper: GEOMETRIC_ODIN,
  options: {
    score: z
      .enum(['combined', 'covariate', 'concept'])
      .default('combined')
      .describe('The largest less the mean logit, the norm, or the first over the second.'),
  },
  create({ score }, { classifier, device, warn }) {
    const head = ml.requireHead(classifier);
    if (score === 'covariate' && isNormalised(classifier, head)) {
      warn('The model normalises its features, so their norm says little. Use another "score".');
    }
    return formulaDetector(device, {
      reads: { features: head.features },
      score({ features }) {
        const logits = head.logits(features);
        const covariate = sqrt(add(sum(square(features), { axes: [1] }), 1e-12));
        const combined = sub(ml.maxLogit(logits), mean(logits, { axes: [1] }));
        return { covariate, combined, concept: div(combined, covariate) }[score];
      },
    });
  },
});

function isNormalised(classifier: ml.Classifier, { features }: ml.Head): boolean {
  const activations = ml.activationsOf(classifier);
  const end = activations.findIndex(({ name }) => name === features.activation);
  const operators = activations.slice(0, end + 1).map(({ operator }) => operator);
  const lastOf = (kinds: string[]) => operators.findLastIndex((one) => kinds.includes(one));
  return lastOf(NORMALISING) > lastOf(ml.WEIGHTED);
}

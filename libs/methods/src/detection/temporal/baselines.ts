import { argMax, mul, numbersOf, type Value } from '@shiftwork/engine';
import {
  ENERGY,
  energyScore,
  jit,
  MAX_LOGIT,
  maxLogit,
  maxProbability,
  MSP,
  thresholdKeeping,
} from '@shiftwork/ml';
import type { Paper } from '@shiftwork/spec';
import { defineMonitor, type Monitor, type MonitorContext, type Similarities } from './monitor';
import { patternMatcher, patternOptions, temperature } from './t-qpm';

/** S_ID + beta S_VIS, which are the first two terms of T-QPM. */
export const dpm = defineMonitor({
  name: 'dpm',
  description: "The image's two scores, mixed by a fixed weight.",
  paper: {
    title: 'Vision-Language Dual-Pattern Matching for Out-of-Distribution Detection',
    url: 'https://www.ecva.net/papers/eccv_2024/papers_ECCV/papers/11399.pdf',
    code: 'https://github.com/HAIV-Lab/DPM',
  },
  options: patternOptions('first'),
  create: (options, context) =>
    patternMatcher({ ...options, captions: false, eta: 1, captionWeight: 0 }, context),
});

/** max softmax(cosines / T) */
export const mcm = defineMonitor({
  name: 'mcm',
  description: 'The largest entry of the softmax of the cosines, which are not scaled.',
  paper: {
    title: 'Delving into Out-of-Distribution Detection with Vision-Language Representations',
    url: 'https://arxiv.org/abs/2211.13445',
    code: 'https://github.com/deeplearning-wisc/MCM',
  },
  options: { temperature },
  create: (options, context) =>
    fixedScore(context, (cosines) => maxProbability(cosines, options.temperature)),
});

export const msp = ofLogits('msp', 'The largest class probability.', MSP, maxProbability);
export const energy = ofLogits(
  'energy',
  'The log of the sum of the exponentials of the logits.',
  ENERGY,
  energyScore,
);
export const largestLogit = ofLogits('max-logit', 'The largest logit.', MAX_LOGIT, maxLogit);

function ofLogits<Name extends string>(
  name: Name,
  description: string,
  paper: Paper,
  scoreOf: (logits: Value) => Value,
) {
  const create = (_: unknown, context: MonitorContext) =>
    fixedScore(context, (matches) => scoreOf(mul(matches, context.logitScale)));
  return defineMonitor({ name, description, paper, options: {}, create });
}

/** A score of each image alone, with nothing to learn but its threshold. */
function fixedScore(
  { device, passRate }: MonitorContext,
  scoreOf: (matches: Value) => Value,
): Monitor {
  const run = jit(device, (own: Value) => ({ score: scoreOf(own), predicted: argMax(own) }));
  async function score({ matches }: Similarities) {
    const results = await device.read(run(matches));
    return { score: numbersOf(results.score), predicted: numbersOf(results.predicted), parts: {} };
  }
  return {
    begin: async ({ clean }) => ({
      threshold: thresholdKeeping((await score(clean)).score, passRate),
    }),
    score,
  };
}

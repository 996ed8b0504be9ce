import { argMax, mul, numbersOf, type Tensor, type Value } from '@shiftwork/engine';
import {
  type Chosen,
  count,
  family,
  labelOf,
  nonNegativeNumber,
  positiveNumber,
  wholeNumber,
} from '@shiftwork/protocol';
import { z } from 'zod';
import { energyScore, maxLogit, maxProbability } from '../logit-scores';
import { weightOf } from './mixing';
import { defineMonitor, type Monitor, type MonitorContext, type Seen } from './monitor';
import { PatternMatcher } from './pattern-matcher';
import { Tuner } from './tuning';

const temperature = positiveNumber.default(1).describe('Divides what the softmax is taken of.');

const references = (preset: 'first' | 'each') =>
  z
    .enum(['first', 'each'])
    .default(preset)
    .describe("Whether the first period's references stay, or each period renews them.");

const patternOptions = {
  patchWeight: nonNegativeNumber
    .default(0.2)
    .describe("For CLIP: the weight of the patches' cosines beside the whole image's (gamma)."),
  temperature,
  rescale: z
    .boolean()
    .default(false)
    .describe("Stretch distances from references to the range of the first period's logits."),
  beta: positiveNumber
    .default(weightOf(1))
    .describe("The weight of the image's distance from the references, before any tuning."),
};

/** "T-QPM: Enabling Temporal Out-Of-Distribution Detection and Domain Generalization for Vision-Language Models in Open-World" */
const tQpm = defineMonitor({
  name: 't-qpm',
  description: 'Four scores of image and caption, mixed by two weights that each period tunes.',
  options: {
    ...patternOptions,
    references: references('each'),
    eta: positiveNumber
      .default(weightOf(0.5))
      .describe("The weight of the caption's distance from the references, before any tuning."),
    captions: z.boolean().default(true).describe('False leaves any captions aside.'),
    captionWeight: nonNegativeNumber.default(0.1).describe("The weight of the caption's best fit."),
    captionSign: z
      .enum(['paper', 'agree'])
      .default('paper')
      .describe('Whether a caption that fits a known class lowers the score (paper) or raises it.'),
    epochs: wholeNumber.default(5).describe("Passes over each period's reference."),
    batchSize: count.default(64).describe('Rows in a step.'),
    lr: nonNegativeNumber.default(0.003).describe("Adam's learning rate."),
    softness: positiveNumber.default(0.1).describe('The width of the soft threshold (kappa).'),
    corruptionWeight: nonNegativeNumber
      .default(0.5)
      .describe("The weight of the gap between an image's score and its twin's."),
    driftWeight: nonNegativeNumber
      .default(1)
      .describe('The weight of the change in the rejected share since the last period.'),
  },
  create(options, context) {
    const settings = { ...options, captions: options.captions && context.hasCaptions };
    const tuner = options.epochs > 0 ? new Tuner(context.device, options) : undefined;
    return new PatternMatcher(settings, context, tuner);
  },
});

const NO_CAPTIONS = { captions: false, eta: 1, captionWeight: 0, captionSign: 'paper' } as const;

/** "Vision-Language Dual-Pattern Matching for Out-of-Distribution Detection" */
const dpm = defineMonitor({
  name: 'dpm',
  description: "The image's two scores, mixed by a fixed weight.",
  options: { ...patternOptions, references: references('first') },
  create: (options, context) => new PatternMatcher({ ...options, ...NO_CAPTIONS }, context),
});

/** A score of each image alone, with nothing to learn but its threshold. */
function fixedScore(context: MonitorContext, scoreOf: (matches: Value) => Value): Monitor {
  const run = context.device.compile<Tensor, { score: Value; predicted: Value }>((matches) => ({
    score: scoreOf(matches),
    predicted: argMax(matches),
  }));
  async function score({ matches }: Seen) {
    const results = await run(matches);
    return { score: numbersOf(results.score), predicted: numbersOf(results.predicted), parts: {} };
  }
  return {
    begin: async ({ clean }) => ({ threshold: context.thresholdOf((await score(clean)).score) }),
    learn: (_, memory) => Promise.resolve(memory),
    score,
    weights: () => ({}),
  };
}

/** "Delving into Out-of-Distribution Detection with Vision-Language Representations" */
const mcm = defineMonitor({
  name: 'mcm',
  description: 'The largest entry of the softmax of the cosines, which are not scaled.',
  options: { temperature },
  create: (options, context) =>
    fixedScore(context, (cosines) => maxProbability(cosines, options.temperature)),
});

function ofLogits<Name extends string>(
  name: Name,
  description: string,
  scoreOf: (logits: Value) => Value,
) {
  return defineMonitor({
    name,
    description,
    options: {},
    create: (_, context) =>
      fixedScore(context, (matches) => scoreOf(mul(matches, context.logitScale))),
  });
}

export const monitors = family([
  tQpm,
  dpm,
  mcm,
  ofLogits('msp', 'The largest class probability.', maxProbability),
  ofLogits('energy', 'The log of the sum of the exponentials of the logits.', energyScore),
  ofLogits('max-logit', 'The largest logit.', maxLogit),
]);

export type MonitorChoice = Chosen<typeof monitors>;

/** Captions can give the answer away, so whatever reads them is also run without. */
export function withCaptionFreeTwins(chosen: readonly MonitorChoice[]): MonitorChoice[] {
  return chosen.flatMap((method) =>
    method.name === 't-qpm' && method.captions
      ? [method, { ...method, as: `${labelOf(method)}-no-captions`, captions: false }]
      : [method],
  );
}

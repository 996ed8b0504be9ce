import { type OptimizerChoice, optimizers } from '@shiftwork/learning';
import {
  family,
  methodDefiner,
  nonNegativeNumber,
  numeric,
  positiveNumber,
  wholeNumber,
} from '@shiftwork/protocol';
import { z } from 'zod';
import { layerWidth } from '../common/options';
import { maxProbability } from '../detection/logit-scores';
import { type TribeOptions, VARIANTS } from './networks/tribe';
import {
  energyMargins,
  evenLogits,
  type Margins,
  type Penalty,
  uniformOutliers,
} from './penalties';
import { energyScorer, type Scorer } from './scorers';

/** How a method's network is built and trained. */
export interface Recipe {
  width: number;
  dropout: number;
  optimizer: OptimizerChoice;
  /** Without this, the network is a plain GCN. */
  tribe?: TribeOptions & { criticLr: number };
  penalty?: Penalty;
}

export interface Detector {
  recipe: Recipe;
  score: Scorer;
}

/** Such a method is only a score, so it can share a network, or take the user's. */
export function isPlain({ recipe }: Detector): boolean {
  return !recipe.tribe && !recipe.penalty;
}

const defineDetector = methodDefiner<void, Detector>();

const MOST_ROUNDS = 100;

const trainingOptions = (lr: number, dropout: number) => ({
  width: layerWidth.default(64).describe("The hidden layer's width."),
  dropout: numeric(z.number().min(0).lt(1))
    .default(dropout)
    .describe('The share of the hidden layer that each training step drops.'),
  optimizer: optimizers
    .defaultingTo({ name: 'adam', lr, weightDecay: 0.01 })
    .describe('How gradients become steps.'),
});

const plainOptions = trainingOptions(0.01, 0);

const energyOptions = {
  temperature: positiveNumber.default(1).describe('Divides the logits within the energy.'),
};

const smoothingOptions = {
  ...energyOptions,
  rounds: numeric(z.number().int().min(0).max(MOST_ROUNDS))
    .default(2)
    .describe('How often scores are averaged over the edges.'),
};

/** The weight is GNNSafe's. TRIBE's paper gives 1, which on Cora is worse than no outliers. */
const marginOptions = {
  inMargin: numeric().default(-5).describe("Training nodes' energy should be below this."),
  outMargin: numeric().default(-1).describe("Known outliers' energy should be above this."),
  outlierWeight: nonNegativeNumber.default(0.01).describe('The weight of missing these margins.'),
};

const tribeOptions = {
  ...trainingOptions(0.001, 0.5),
  ...smoothingOptions,
  variant: z
    .enum(VARIANTS)
    .default('ib-recon')
    .describe('The bottleneck alone, with reconstruction, or also with the pairwise penalty.'),
  beta: nonNegativeNumber.default(0.01).describe('The price of a bit through the bottleneck.'),
  lambda: nonNegativeNumber.default(1).describe('The weight of reconstruction.'),
  alpha: nonNegativeNumber.default(0.01).describe('The weight of the pairwise penalty.'),
  criticLr: nonNegativeNumber
    .default(1e-4)
    .describe("The learning rate of that penalty's critics."),
};

function recipeOf({ width, dropout, optimizer }: Recipe, additions: Partial<Recipe> = {}): Recipe {
  return { width, dropout, optimizer, ...additions };
}

const mspScorer: Scorer = (logits) => maxProbability(logits);

const tribe = defineDetector({
  name: 'tribe',
  description: 'A network with an information bottleneck, scored as by gnnsafe.',
  options: tribeOptions,
  create: (options) => ({
    recipe: recipeOf(options, { tribe: options }),
    score: energyScorer(options),
  }),
});

const msp = defineDetector({
  name: 'msp',
  description: 'The largest softmax probability.',
  options: plainOptions,
  create: (options) => ({ recipe: recipeOf(options), score: mspScorer }),
});

const energy = defineDetector({
  name: 'energy',
  description: 'The log-sum-exp of the logits.',
  options: { ...plainOptions, ...energyOptions },
  create: (options) => ({ recipe: recipeOf(options), score: energyScorer(options) }),
});

const gnnsafe = defineDetector({
  name: 'gnnsafe',
  description: 'The energy score, smoothed over the edges.',
  options: { ...plainOptions, ...smoothingOptions },
  create: (options) => ({ recipe: recipeOf(options), score: energyScorer(options) }),
});

const nodesafe = defineDetector({
  name: 'nodesafe',
  description: "As gnnsafe, trained to keep the training nodes' logits at one length.",
  options: {
    ...plainOptions,
    ...smoothingOptions,
    weight: nonNegativeNumber.default(12).describe('The weight of uneven logits.'),
    afterEpoch: wholeNumber.default(20).describe('The last epoch without that term.'),
  },
  create: (options) => ({
    recipe: recipeOf(options, { penalty: evenLogits(options.weight, options.afterEpoch) }),
    score: energyScorer(options),
  }),
});

const oe = defineDetector({
  name: 'oe',
  description: 'As msp, trained to predict equal shares for known outliers.',
  options: {
    ...plainOptions,
    outlierWeight: nonNegativeNumber.default(0.5).describe("The weight of the outliers' loss."),
  },
  create: (options) => ({
    recipe: recipeOf(options, { penalty: uniformOutliers(options.outlierWeight) }),
    score: mspScorer,
  }),
});

/** A method that also learns from known outliers, through its own score. */
function exposed({ recipe, score }: Detector, margins: Margins): Detector {
  return { recipe: { ...recipe, penalty: energyMargins(score, margins) }, score };
}

const energyFt = defineDetector({
  name: 'energy-ft',
  description: 'As energy, trained to keep known outliers beyond a margin.',
  options: { ...plainOptions, ...energyOptions, ...marginOptions },
  create: (options) =>
    exposed({ recipe: recipeOf(options), score: energyScorer(options) }, options),
});

const gnnsafeExposed = defineDetector({
  name: 'gnnsafe++',
  description: 'As gnnsafe, trained to keep known outliers beyond a margin.',
  options: { ...plainOptions, ...smoothingOptions, ...marginOptions },
  create: (options) =>
    exposed({ recipe: recipeOf(options), score: energyScorer(options) }, options),
});

const tribeExposed = defineDetector({
  name: 'tribe-oe',
  description: 'As tribe, trained to keep known outliers beyond a margin.',
  options: { ...tribeOptions, ...marginOptions },
  create(options) {
    const recipe = recipeOf(options, { tribe: options });
    return exposed({ recipe, score: energyScorer(options) }, options);
  },
});

export const detectors = family([
  tribe,
  msp,
  energy,
  gnnsafe,
  nodesafe,
  oe,
  energyFt,
  gnnsafeExposed,
  tribeExposed,
]);

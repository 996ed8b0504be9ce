import { ENERGY, layerWidth, maxProbability, MSP, optimizers } from '@shiftwork/ml';
import {
  family,
  fractionBelowOne,
  integerBetween,
  methodDefiner,
  nonNegativeNumber,
  numeric,
  type OptionsOf,
  positiveNumber,
  wholeNumber,
} from '@shiftwork/spec';
import { gcn, type Layers, type Network, type Sizes } from './gcn';
import {
  energyMargins,
  energyScorer,
  evenLogits,
  type Margins,
  outlierExposure,
  type Regulariser,
  type Scorer,
} from './scores';
import { lossOptions, tribe as tribeNetwork, type TribeOptions } from './tribe';

export const TRIBE = {
  title:
    'What Information Matters? Graph Out-of-Distribution Detection via Tri-Component Information Decomposition',
  url: 'https://arxiv.org/abs/2605.13032',
  code: 'https://github.com/DannyW618/TIDE',
};

export const GNNSAFE = {
  title: 'Energy-based Out-of-Distribution Detection for Graph Neural Networks',
  url: 'https://arxiv.org/abs/2302.02914',
  code: 'https://github.com/qitianwu/GraphOOD-GNNSafe',
};

type NetworkOptions = OptionsOf<typeof plainOptions>;

export interface Detector {
  options: NetworkOptions;
  network: (layers: Layers, sizes: Sizes) => Network;
  regulariser?: Regulariser;
  score: Scorer;
}

/** Such a method is only a score, so it can share a network, or take the user's. */
export function isPlain({ network, regulariser }: Detector): boolean {
  return network === gcn && !regulariser;
}

const defineDetector = methodDefiner<void, Detector>();

const MOST_ROUNDS = 100;

const networkOptions = (lr: number, dropout: number) => ({
  width: layerWidth.default(64).describe("The hidden layer's width."),
  dropout: fractionBelowOne
    .default(dropout)
    .describe('The share of the hidden layer that each training step drops.'),
  optimizer: optimizers
    .defaultingTo({ name: 'adam', lr, weightDecay: 0.01 })
    .describe('How gradients become steps.'),
});

const plainOptions = networkOptions(0.01, 0);

const energyOptions = {
  temperature: positiveNumber.default(1).describe('Divides the logits within the energy.'),
};

const smoothingOptions = {
  ...energyOptions,
  rounds: integerBetween(0, MOST_ROUNDS)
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
  ...networkOptions(0.001, 0.5),
  ...smoothingOptions,
  ...lossOptions,
};

function onGcn({ width, dropout, optimizer }: NetworkOptions, score: Scorer): Detector {
  return { options: { width, dropout, optimizer }, network: gcn, score };
}

function onTribe(options: NetworkOptions & TribeOptions & { rounds: number }): Detector {
  const network: Detector['network'] = (layers, sizes) => tribeNetwork(layers, sizes, options);
  return { options, network, score: energyScorer(options) };
}

/** A method that also learns from known outliers, through its own score. */
function exposed(detector: Detector, margins: Margins): Detector {
  return { ...detector, regulariser: energyMargins(detector.score, margins) };
}

const mspScorer: Scorer = (logits) => maxProbability(logits);

const tribe = defineDetector({
  name: 'tribe',
  description: 'A network with an information bottleneck, scored as by gnnsafe.',
  paper: TRIBE,
  options: tribeOptions,
  create: onTribe,
});

const msp = defineDetector({
  name: 'msp',
  description: 'The largest softmax probability.',
  paper: MSP,
  options: plainOptions,
  create: (options) => onGcn(options, mspScorer),
});

const energy = defineDetector({
  name: 'energy',
  description: 'The log-sum-exp of the logits.',
  paper: ENERGY,
  options: { ...plainOptions, ...energyOptions },
  create: (options) => onGcn(options, energyScorer(options)),
});

const gnnsafe = defineDetector({
  name: 'gnnsafe',
  description: 'The energy score, smoothed over the edges.',
  paper: GNNSAFE,
  options: { ...plainOptions, ...smoothingOptions },
  create: (options) => onGcn(options, energyScorer(options)),
});

const nodesafe = defineDetector({
  name: 'nodesafe',
  description: "As gnnsafe, trained to keep the training nodes' logits at one norm.",
  paper: {
    title: 'Bounded and Uniform Energy-based Out-of-distribution Detection for Graphs',
    url: 'https://arxiv.org/abs/2504.13429',
    code: 'https://github.com/ShenzhiYang2000/NODESAFE-Bounded-and-Uniform-Energy-based-Out-of-distribution-Detection-for-Graphs',
  },
  options: {
    ...plainOptions,
    ...smoothingOptions,
    weight: nonNegativeNumber.default(12).describe('The weight of uneven logits.'),
    afterEpoch: wholeNumber.default(20).describe('The last epoch without that term.'),
  },
  create: (options) => ({
    ...onGcn(options, energyScorer(options)),
    regulariser: evenLogits(options.weight, options.afterEpoch),
  }),
});

const oe = defineDetector({
  name: 'oe',
  description: 'As msp, trained to predict the uniform distribution for known outliers.',
  paper: {
    title: 'Deep Anomaly Detection with Outlier Exposure',
    url: 'https://arxiv.org/abs/1812.04606',
  },
  options: {
    ...plainOptions,
    outlierWeight: nonNegativeNumber.default(0.5).describe("The weight of the outliers' loss."),
  },
  create: (options) => ({
    ...onGcn(options, mspScorer),
    regulariser: outlierExposure(options.outlierWeight),
  }),
});

const energyFt = defineDetector({
  name: 'energy-ft',
  description: 'As energy, trained to keep known outliers beyond a margin.',
  paper: ENERGY,
  options: { ...plainOptions, ...energyOptions, ...marginOptions },
  create: (options) => exposed(onGcn(options, energyScorer(options)), options),
});

const gnnsafeExposed = defineDetector({
  name: 'gnnsafe++',
  description: 'As gnnsafe, trained to keep known outliers beyond a margin.',
  paper: GNNSAFE,
  options: { ...plainOptions, ...smoothingOptions, ...marginOptions },
  create: (options) => exposed(onGcn(options, energyScorer(options)), options),
});

const tribeExposed = defineDetector({
  name: 'tribe-oe',
  description: 'As tribe, trained to keep known outliers beyond a margin.',
  paper: TRIBE,
  options: { ...tribeOptions, ...marginOptions },
  create: (options) => exposed(onTribe(options), options),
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

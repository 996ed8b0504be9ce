import type { Tensor } from '@shiftwork/engine';
import type { Context } from '@shiftwork/job-runtime';
import {
  detectionMetrics,
  findRoot,
  fitTemperature,
  TEMPERATURE_SCALING,
  type Warn,
} from '@shiftwork/ml';
import { family, methodDefiner, type Paper, properFraction } from '@shiftwork/spec';
import { at, InputError, meanOf, sumOf } from '@shiftwork/util';
import { extent } from 'simple-statistics';
import { byClass, Density, gridOver, marginsOf } from './margins';

export const CALIBRATED_DETECTORS: Paper = {
  title: 'Your AI-Generated Image Detector Can Secretly Achieve SOTA Accuracy, If Calibrated',
  url: 'https://arxiv.org/abs/2602.01973',
  code: 'https://github.com/muliyangm/AIGI-Det-Calib',
};

/** A change to a classifier's logits, and what was learned on the way. */
export interface Correction {
  /** Divides all logits. */
  temperature?: number;
  /** Is subtracted from the second of two logits. */
  alpha?: number;
  /** Further numbers for the summary. */
  details?: Record<string, number>;
}

interface CorrectionContext extends Pick<Context, 'device' | 'warn'> {
  /** [rows, classes] */
  logits: Tensor;
  /** Refuses data that has none. */
  labels: () => number[];
}

const defineCorrection = methodDefiner<CorrectionContext, Promise<Correction>>();

const SCANNED_POINTS = 512;
const FLAT = 1e-12;
const HALVING_TOLERANCE = 5e-5;
const NEAR_CHANCE = 0.6;

/** The authors' grid has ten points for each unit of the logits. The bounds are ours. */
const GRID = { density: 10, fewest: 64, most: 10_000 };

const temperature = defineCorrection({
  name: 'temperature',
  description: 'Divides the logits by the number with the least negative log-likelihood.',
  paper: TEMPERATURE_SCALING,
  options: {},
  create: async (_, context) => ({
    temperature: await fitTemperature(context, context.logits, context.labels()),
  }),
});

// The others find the alpha of f(x) - alpha (Eq. 8), where f(x) is a row's margin.

/** Eqs. 9 to 11: the least risk, which is the sum of the two error rates. */
const supervised = defineCorrection({
  name: 'supervised',
  description: "The threshold with the fewest errors under each class's kernel density.",
  paper: CALIBRATED_DETECTORS,
  options: {},
  async create(_, context) {
    const { margins, ...classes } = labelledMargins(context);
    const real = new Density(classes.real, 'rows of the first class');
    const fake = new Density(classes.fake, 'rows of the second class');
    const risk = (point: number) => fake.shareBelow(point) + 1 - real.shareBelow(point);
    const derivative = (point: number) => fake.at(point) - real.at(point);
    const alpha = await lowestPoint(risk, derivative, gridOver(margins, SCANNED_POINTS));
    const bandwidths = { realBandwidth: real.bandwidth, fakeBandwidth: fake.bandwidth };
    return { alpha, details: { risk: risk(alpha), ...bandwidths } };
  },
});

/** Eqs. 12 and 13: the root of the density's first moment about alpha. */
const labelFree = defineCorrection({
  name: 'label-free',
  description: 'The threshold that balances the kernel density of all rows. It reads no labels.',
  paper: CALIBRATED_DETECTORS,
  options: {
    realShare: properFraction
      .default(0.5)
      .describe('The share of the rows that is thought to be real: of the first class.'),
  },
  async create({ realShare }, { logits, warn }) {
    const margins = marginsOf(logits);
    const density = new Density(margins, 'rows');
    const [low, high] = extent(margins);
    const wanted = Math.floor(GRID.density * (high - low));
    const grid = gridOver(margins, Math.min(Math.max(wanted, GRID.fewest), GRID.most));
    const masses = grid.map((point) => density.at(point));
    const pull = (point: number, alpha: number) =>
      (point > alpha ? realShare : 1 - realShare) * (alpha - point);
    const imbalance = (alpha: number) =>
      sumOf(grid.map((point, index) => at(masses, index) * pull(point, alpha)));
    warnOfAssumedShare(warn, realShare);
    return {
      alpha: await findRoot(imbalance, low, high),
      details: { bandwidth: density.bandwidth },
    };
  },
});

const crossEntropy = defineCorrection({
  name: 'cross-entropy',
  description: 'The offset with the least binary cross-entropy.',
  paper: CALIBRATED_DETECTORS,
  options: {},
  async create(_, context) {
    const { margins, fake } = labelledMargins(context);
    const expectedFakes = (alpha: number) =>
      sumOf(margins.map((margin) => 1 / (1 + Math.exp(alpha - margin))));
    // Uneven classes can put the root outside the margins, but by no more than this.
    const reach = Math.log(margins.length);
    const [low, high] = extent(margins);
    const shortfall = (alpha: number) => fake.length - expectedFakes(alpha);
    return { alpha: await findRoot(shortfall, low - reach, high + reach) };
  },
});

const halving = defineCorrection({
  name: 'halving',
  description: 'Halves the range of thresholds again and again, towards its more accurate end.',
  paper: CALIBRATED_DETECTORS,
  options: {},
  create(_, context) {
    const { margins, real, fake } = labelledMargins(context);
    const correctAt = (alpha: number) =>
      real.filter((one) => one <= alpha).length + fake.filter((one) => one > alpha).length;
    let [low, high] = extent(margins);
    for (let width = high - low; width >= HALVING_TOLERANCE; width /= 2) {
      const middle = (low + high) / 2;
      [low, high] = correctAt(low) > correctAt(high) ? [low, middle] : [middle, high];
    }
    return Promise.resolve({ alpha: (low + high) / 2 });
  },
});

const meanLogit = defineCorrection({
  name: 'mean',
  description: 'The mean logit as the threshold. It reads no labels.',
  paper: CALIBRATED_DETECTORS,
  options: {},
  create(_, { logits, warn }) {
    const alpha = meanOf(marginsOf(logits));
    warnOfAssumedShare(warn, 0.5);
    return Promise.resolve({ alpha });
  },
});

export const corrections = family([
  temperature,
  supervised,
  labelFree,
  crossEntropy,
  halving,
  meanLogit,
]);

function labelledMargins({ logits, labels, warn }: CorrectionContext) {
  const margins = marginsOf(logits);
  const { real, fake } = byClass(margins, labels());
  if (real.length === 0 || fake.length === 0) {
    throw new InputError('inputs.data holds only one class. Give rows of both.');
  }
  const { auroc } = detectionMetrics(fake, real);
  if (auroc < NEAR_CHANCE) {
    warn(
      `The AUROC on inputs.data is ${auroc.toFixed(2)}, and no threshold can part mixed scores. ` +
        'If it is far below 0.5, list the "classes" with the one of the higher logit last.',
    );
  }
  return { margins, real, fake };
}

function warnOfAssumedShare(warn: Warn, realShare: number): void {
  const assumption = `It assumes that the first class has a share of ${realShare} in inputs.data`;
  warn(`${assumption}. Another mix moves the threshold the wrong way.`);
}

/** The risk may have several minima, so a grid finds the lowest. Of a flat one, the middle. */
function lowestPoint(
  risk: (point: number) => number,
  derivative: (point: number) => number,
  grid: number[],
) {
  const risks = grid.map(risk);
  const isLowest = risks.map((own) => own <= Math.min(...risks) + FLAT);
  const first = isLowest.indexOf(true);
  const last = [...isLowest, false].indexOf(false, first) - 1;
  if (last > first) {
    return (at(grid, first) + at(grid, last)) / 2;
  }
  return findRoot(
    derivative,
    grid[first - 1] ?? at(grid, first),
    grid[first + 1] ?? at(grid, first),
  );
}

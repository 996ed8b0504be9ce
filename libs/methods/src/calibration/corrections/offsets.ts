import { detectionMetrics } from '@shiftwork/learning';
import { at, InputError, meanOf, numeric, sumOf } from '@shiftwork/protocol';
import { z } from 'zod';
import { Density, gridOver, spanOf } from '../density';
import { byClass, marginsOf } from '../margins';
import { findRoot } from '../roots';
import { type CorrectionContext, defineCorrection } from './correction';

// From "Your AI-Generated Image Detector Can Secretly Achieve SOTA Accuracy, If Calibrated".

const SCANNED_POINTS = 512;
const FLAT = 1e-12;
const HALVING_TOLERANCE = 5e-5;
const NEAR_CHANCE = 0.6;

/** The authors' grid has ten points for each unit of the logits. The bounds are ours. */
const GRID = { density: 10, fewest: 64, most: 10_000 };

export const supervised = defineCorrection({
  name: 'supervised',
  description: "The threshold with the fewest errors under each class's kernel density.",
  options: {},
  async create(_, context) {
    const { margins, ...classes } = labelledMargins(context);
    const real = new Density(classes.real, 'rows of the first class');
    const fake = new Density(classes.fake, 'rows of the second class');
    const risk = (point: number) => fake.shareBelow(point) + 1 - real.shareBelow(point);
    const slope = (point: number) => fake.at(point) - real.at(point);
    const alpha = await lowestPoint(risk, slope, gridOver(margins, SCANNED_POINTS));
    const bandwidths = { realBandwidth: real.bandwidth, fakeBandwidth: fake.bandwidth };
    return { alpha, details: { risk: risk(alpha), ...bandwidths } };
  },
});

export const labelFree = defineCorrection({
  name: 'label-free',
  description: 'The threshold that balances the kernel density of all rows. It reads no labels.',
  options: {
    realShare: numeric(z.number().gt(0).lt(1))
      .default(0.5)
      .describe('The share of the rows that is thought to be real: of the first class.'),
  },
  async create({ realShare }, { logits, warn }) {
    const margins = marginsOf(logits);
    const density = new Density(margins, 'rows');
    const [low, high] = spanOf(margins);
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

export const crossEntropy = defineCorrection({
  name: 'cross-entropy',
  description: 'The offset with the least binary cross-entropy.',
  options: {},
  async create(_, context) {
    const { margins, fake } = labelledMargins(context);
    const expectedFakes = (alpha: number) =>
      sumOf(margins.map((margin) => 1 / (1 + Math.exp(alpha - margin))));
    // Uneven classes can put the root outside the margins, but by no more than this.
    const reach = Math.log(margins.length);
    const [low, high] = spanOf(margins);
    const shortfall = (alpha: number) => fake.length - expectedFakes(alpha);
    return { alpha: await findRoot(shortfall, low - reach, high + reach) };
  },
});

export const halving = defineCorrection({
  name: 'halving',
  description: 'Halves the range of thresholds again and again, towards its more accurate end.',
  options: {},
  create(_, context) {
    const { margins, real, fake } = labelledMargins(context);
    const correctAt = (alpha: number) =>
      real.filter((one) => one <= alpha).length + fake.filter((one) => one > alpha).length;
    let [low, high] = spanOf(margins);
    for (let width = high - low; width >= HALVING_TOLERANCE; width /= 2) {
      const middle = (low + high) / 2;
      [low, high] = correctAt(low) > correctAt(high) ? [low, middle] : [middle, high];
    }
    return Promise.resolve({ alpha: (low + high) / 2 });
  },
});

export const meanLogit = defineCorrection({
  name: 'mean',
  description: 'The mean logit as the threshold. It reads no labels.',
  options: {},
  create(_, { logits, warn }) {
    const alpha = meanOf(marginsOf(logits));
    warnOfAssumedShare(warn, 0.5);
    return Promise.resolve({ alpha });
  },
});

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

function warnOfAssumedShare(warn: CorrectionContext['warn'], realShare: number): void {
  const assumption = `It assumes that the first class has a share of ${realShare} in inputs.data`;
  warn(`${assumption}. Another mix moves the threshold the wrong way.`);
}

/** The risk may have several minima, so a grid finds the lowest. Of a flat one, the middle. */
function lowestPoint(
  risk: (point: number) => number,
  slope: (point: number) => number,
  grid: number[],
) {
  const risks = grid.map(risk);
  const isLowest = risks.map((own) => own <= Math.min(...risks) + FLAT);
  const first = isLowest.indexOf(true);
  const last = [...isLowest, false].indexOf(false, first) - 1;
  if (last > first) {
    return (at(grid, first) + at(grid, last)) / 2;
  }
  return findRoot(slope, grid[first - 1] ?? at(grid, first), grid[first + 1] ?? at(grid, first));
}

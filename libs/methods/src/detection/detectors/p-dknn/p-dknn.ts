import type { Tensor } from '@shiftwork/engine';
import type { Classifier } from '@shiftwork/learning';
import {
  at,
  fraction,
  InputError,
  mapValues,
  nonNegativeNumber,
  numeric,
  positiveNumber,
  range,
  sumOf,
} from '@shiftwork/protocol';
import { z } from 'zod';
import { requireEnoughRows } from '../../maths/neighbours';
import { batchesOf } from '../../maths/pages';
import { tapsSchema, vectorsAt } from '../../network/taps';
import { defineDetector, detectorOf } from '../detector';
import { decide, explain, VARIANTS } from './decision';
import { fewestForPresence } from './evidence';
import { type ByLayer, calibrateGammas, compileHullDistances, withHullTest } from './hull-test';
import { type Bank, layeredSearch, layerOptions } from './layers';

const USUAL_K = 100;
const LAST_WEIGHT = 0.7;

interface State {
  bank: Bank;
  k: number;
  /** The largest distances from the hull that pass. */
  gammas: ByLayer;
}

/** "p-DkNN: Out-of-Distribution Detection Through Statistical Testing of Deep Representations" */
export const pDknn = defineDetector({
  name: 'p-dknn',
  description:
    "Tests in several layers whether one class's neighbours are closer than the others'.",
  options: {
    variant: z.enum(VARIANTS).default('simple').describe("Which of the paper's algorithms."),
    ...layerOptions,
    weights: z
      .array(positiveNumber)
      .optional()
      .describe('One for each tap. By default the last has 0.7, and the others share the rest.'),
    k: numeric(z.number().int().min(2))
      .optional()
      .describe('Neighbours in each layer: 100, or for "no-hull" the references to the power 0.4.'),
    alpha: fraction.optional().describe('The largest p-value that passes, in place of passRate.'),
    level: fraction
      .default(0.05)
      .describe('Of the ANOVA and the correction. "simple" has neither.'),
    hull: z
      .boolean()
      .optional()
      .describe('Reject rows far from their class. "full" and a gamma imply it.'),
    hullTaps: tapsSchema.prefault('features').describe('Where the hull test looks.'),
    gamma: nonNegativeNumber
      .optional()
      .describe("The largest distance from a hull. By default, 99.5% of the validation's pass."),
    explain: z
      .boolean()
      .default(false)
      .describe("List each row's p-values, effects and neighbours."),
  },
  create(options, context) {
    const { classifier, device } = context;
    const { variant, level, gamma, hull = variant === 'full' || gamma !== undefined } = options;
    const search = layeredSearch(options, context);
    const weights = weightsOf(search.layerCount, options.weights);
    const rule = { variant, level, weights, classCount: classifier.classCount };
    const hullReads = vectorsAt(classifier, hull ? options.hullTaps : [], options, 'hull');
    const hullDistances = compileHullDistances(device, Object.keys(hullReads));

    async function examine(seen: Record<string, Tensor>, bank: Bank, k: number) {
      const { names } = classifier.classes;
      const judgements = (await search.find(seen, bank, k)).map((layers) => {
        const { judgement, evidence } = decide(layers, rule);
        const notes = options.explain ? explain(evidence, layers, bank, names) : {};
        return { ...judgement, notes };
      });
      const predicted = judgements.map((judgement) => judgement.predicted);
      return { judgements, distances: await hullDistances(seen, bank, predicted) };
    }

    return detectorOf<string, State>({
      reads: { ...search.reads, ...hullReads },
      needs: { reference: 'labels', validation: hull && gamma === undefined ? 'rows' : undefined },
      remembers: true,
      threshold: options.alpha === undefined ? undefined : 0 - options.alpha,
      async fit({ examples }) {
        const bank = examples('reference');
        const usual = variant === 'no-hull' ? Math.ceil(bank.labels.length ** 0.4) : USUAL_K;
        const k = options.k ?? usual;
        requireEnoughRows(bank.labels.length, k);
        requireEveryClass(classifier, bank, fewestForPresence(k));
        if (!hull || gamma !== undefined) {
          return { bank, k, gammas: mapValues(hullReads, () => gamma ?? 0) };
        }
        const familiar: ByLayer[] = [];
        for (const batch of batchesOf(examples('validation').seen)) {
          familiar.push(...(await examine(batch, bank, k)).distances);
        }
        return { bank, k, gammas: calibrateGammas(familiar) };
      },
      async judge(seen, { bank, k, gammas }) {
        const { judgements, distances } = await examine(seen, bank, k);
        return judgements.map((own, row) => withHullTest(own, at(distances, row), gammas));
      },
    });
  },
});

function weightsOf(layerCount: number, given?: number[]): number[] {
  const earlier = range(layerCount - 1).map(() => (1 - LAST_WEIGHT) / (layerCount - 1));
  const weights = given ?? [...earlier, LAST_WEIGHT];
  if (weights.length !== layerCount) {
    const fault = `It has ${layerCount} taps, but ${weights.length} weights`;
    throw new InputError(`${fault}. Give one for each.`);
  }
  return weights.map((weight) => weight / sumOf(weights));
}

/** A class with too few rows would be absent everywhere, and so never be predicted. */
function requireEveryClass({ classes }: Classifier, { labels }: Bank, least: number): void {
  for (const [own, name] of classes.names.entries()) {
    const count = labels.filter((label) => label === own).length;
    if (count < least) {
      const fault = `inputs.reference has ${count} rows of the class "${name}"`;
      throw new InputError(`${fault}, and each class needs ${least}. Give more, or lower "k".`);
    }
  }
}

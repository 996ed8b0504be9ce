import type { AnyTensor } from '@shiftwork/engine';
import type { Row } from '@shiftwork/job-runtime';
import * as ml from '@shiftwork/ml';
import {
  fraction,
  nonNegativeNumber,
  numeric,
  type OptionsOf,
  positiveNumber,
} from '@shiftwork/spec';
import {
  at,
  entry,
  groupBy,
  InputError,
  inTurn,
  mapInTurn,
  mapValues,
  range,
  sumOf,
} from '@shiftwork/util';
import { quantile } from 'simple-statistics';
import { z } from 'zod';
import { defineDetector, detectorOf, type Examples, type RowScore } from './detector';
import { countLabel, type Layer, layeredSearch, layerOptions, layersOf } from './dknn';
import { requireEnoughRows } from './knn';

const USUAL_K = 100;
const LAST_WEIGHT = 0.7;

/** With many features nearly every row lies outside the hull, so gamma cannot be zero. */
const GAMMA_QUANTILE = 0.995;

const options = {
  // Algorithms 3, 2 and 1.
  variant: z
    .enum(['simple', 'no-hull', 'full'])
    .default('simple')
    .describe("Which of the paper's algorithms."),
  // The neighbours of earlier stages say little of a row's class.
  ...layerOptions(1),
  weights: z
    .array(positiveNumber)
    .optional()
    .describe('One for each tap. By default the last has 0.7, and the others share the rest.'),
  k: numeric(z.number().int().min(2))
    .optional()
    .describe('Neighbours in each layer: 100, or for "no-hull" the references to the power 0.4.'),
  presence: fraction
    .default(0)
    .describe("The share of a layer's neighbours that a class needs to be tested, beside two."),
  alpha: fraction.optional().describe('The largest p-value that passes, in place of passRate.'),
  level: fraction.default(0.05).describe('Of the ANOVA and the correction. "simple" has neither.'),
  hull: z
    .boolean()
    .optional()
    .describe('Reject rows far from their class. "full" and a gamma imply it.'),
  hullTaps: ml.tapsSchema.prefault('features').describe('Where the hull test looks.'),
  gamma: nonNegativeNumber
    .optional()
    .describe("The largest distance from a hull. By default, 99.5% of the validation's pass."),
  explain: z.boolean().default(false).describe("List each row's p-values, effects and neighbours."),
};

interface Rule extends Pick<OptionsOf<typeof options>, 'variant' | 'level' | 'presence'> {
  classCount: number;
  /** Of the layers. They add up to 1. */
  weights: readonly number[];
}

interface State {
  bank: Examples;
  k: number;
  /** By layer, the largest distance from a hull that passes. */
  gammas: Record<string, number>;
}

/** -min p_c, where p_c is the p-value for "the neighbours of class c are the closest". */
export const pDknn = defineDetector({
  name: 'p-dknn',
  description:
    "Tests in several layers whether one class's neighbours are closer than the others'.",
  paper: {
    title:
      'p-DkNN: Out-of-Distribution Detection Through Statistical Testing of Deep Representations',
    url: 'https://arxiv.org/abs/2207.12545',
  },
  options,
  create(chosen, { classifier, device }) {
    const { variant, presence, gamma, hull = variant === 'full' || gamma !== undefined } = chosen;
    const reads = layersOf(classifier, chosen);
    const hullReads = ml.vectorsAt(classifier, hull ? chosen.hullTaps : [], chosen, 'hull');
    const weights = weightsOf(Object.keys(reads).length, chosen.weights);
    const rule = { ...chosen, weights, classCount: classifier.classCount };
    const calibratesGamma = hull && gamma === undefined;
    const distanceFromHull = ml.hullDistance(device);

    /** Algorithm 1, with the hull test of Section 3.5. */
    function algorithmOf({ bank, k, gammas }: State) {
      const search = layeredSearch(device, reads, bank, k);
      const byClass = ml.indicesByValue(bank.labels);
      const hulls = mapValues(hullReads, (_, name) =>
        range(rule.classCount).map((label) =>
          device.upload(ml.takeRows(entry(bank.seen, name), byClass.get(label) ?? [])),
        ),
      );
      async function score(seen: Record<string, AnyTensor>): Promise<RowScore[]> {
        const queries = await device.read(mapValues(hulls, (_, name) => entry(seen, name)));
        return inTurn(await search.find(seen), async (layers, row) => {
          const { evidence, ...decision } = decide(layers, rule);
          const distances = await mapInTurn(hulls, (points, name) =>
            distanceFromHull(
              ml.takeRows(entry(queries, name), [row]),
              at(points, decision.predicted),
            ),
          );
          const isOutside = Object.entries(gammas).some(
            ([name, most]) => entry(distances, name) > most,
          );
          return {
            ...decision,
            // A far point that is nearest to one class has a p-value of 0. Only this gives it away.
            measures: { distance: at(at(layers, -1), -1).distance, ...distances },
            notes: chosen.explain ? explain(evidence, layers, bank, classifier) : {},
            ...(isOutside && { veto: 'outside the hull' }),
          };
        });
      }
      return { score, release: search.release };
    }

    return detectorOf<string, State>({
      reads: { ...reads, ...hullReads },
      needs: { reference: 'labels', validation: calibratesGamma ? 'rows' : undefined },
      remembers: true,
      threshold: chosen.alpha === undefined ? undefined : 0 - chosen.alpha,
      async fit({ examples, batchSize }) {
        const bank = examples('reference');
        const usual = variant === 'no-hull' ? Math.ceil(bank.labels.length ** 0.4) : USUAL_K;
        const k = chosen.k ?? usual;
        requireEnoughRows(bank.labels.length, k);
        requireEveryClass(classifier, bank, fewestForPresence(k, presence));
        if (!calibratesGamma) {
          return { bank, k, gammas: mapValues(hullReads, () => gamma ?? 0) };
        }
        const { score, release } = algorithmOf({ bank, k, gammas: {} });
        const rows = (
          await inTurn(ml.batchesOf(examples('validation').seen, batchSize), score)
        ).flat();
        release();
        const distancesIn = (name: string) =>
          rows.map(({ measures = {} }) => entry(measures, name));
        const gammas = mapValues(hullReads, (_, name) =>
          quantile(distancesIn(name), GAMMA_QUANTILE),
        );
        return { bank, k, gammas };
      },
      scorer: (state) => algorithmOf(state).score,
    });
  },
});

/** That one class's neighbours are closer than another's, or than all others'. */
interface Evidence {
  pValue: number;
  effect: number;
  /** False where a layer's entry was filled in. */
  isTested?: boolean;
}

/** Stands for all the classes that are present in no layer, since those fare alike. */
const ABSENT = -1;

/** An entry of the matrices P and E in every layer. */
interface Pair {
  near: number;
  /** How many rival classes it stands for. */
  rivals: number;
  byLayer: Evidence[];
}

/** A row's class, and how sure that is (Algorithm 1, line 16). */
export function decide(layers: Layer[], rule: Rule) {
  const evidence = weighEvidence(layers, rule);
  // A subtraction, since a sign would make -0, which no table keeps.
  const scores = evidence.map(({ pValue }) => 0 - pValue);
  const merits = rule.variant === 'simple' ? scores : evidence.map(({ effect }) => effect);

  // Among equals, the class with the most neighbours.
  const best = Math.max(...merits);
  const tied = range(merits.length).filter((label) => merits[label] === best);
  const votes = tied.map((label) =>
    sumOf(layers.map((layer, index) => at(rule.weights, index) * countLabel(layer, label))),
  );
  const predicted = at(tied, votes.indexOf(Math.max(...votes)));
  const decisive = rule.variant === 'no-hull' && { decisive: at(scores, predicted) };
  return { score: Math.max(...scores), ...decisive, predicted, evidence };
}

/** For each class: pairwise tests, corrected and then merged (lines 1 to 15). */
function weighEvidence(layers: readonly Layer[], rule: Rule): Evidence[] {
  const groups = layers.map((layer) => presentGroups(layer, rule.presence));
  const tests = layers.map((layer, index) => pairwiseTest(layer, at(groups, index), rule));
  const present = [...new Set(groups.flatMap((own) => [...own.keys()]))];
  const pairs = pairsAmong(present, rule.classCount).map(({ far, near, rivals }) => ({
    near,
    rivals,
    byLayer: tests.map((test) => test(far, near)),
  }));
  if (rule.variant !== 'simple') {
    const tested = pairs.flatMap(({ byLayer }) => byLayer.filter(({ isTested }) => isTested));
    const pValues = tested.map(({ pValue }) => pValue);
    ml.twoStageFdr(pValues, rule.level).forEach((own, index) => (at(tested, index).pValue = own));
  }
  const byClass = groupBy(pairs, ({ near }) => near);
  const merged = new Map([...byClass].map(([near, own]) => [near, merge(own, rule.weights)]));
  const absent = merged.get(ABSENT) ?? { pValue: 1, effect: 0 };
  return range(rule.classCount).map((label) => merged.get(label) ?? absent);
}

/** A variance takes two neighbours. The division keeps a tenth of 30 from rounding up to 4. */
function fewestForPresence(k: number, presence: number): number {
  return Math.max(2, Math.ceil(k / (1 / presence)));
}

/** The distances to the neighbours of each class that has enough. */
function presentGroups(layer: Layer, presence: number): Map<number, ml.Group> {
  const fewest = fewestForPresence(layer.length, presence);
  const classes = [...groupBy(layer, ({ label }) => label)];
  const present = classes.filter(([, own]) => own.length >= fewest);
  return new Map(
    present.map(([label, own]) => [label, ml.summarizeGroup(own.map((one) => one.distance))]),
  );
}

function pairsAmong(present: number[], classCount: number) {
  const sizeOf = (label: number) => (label === ABSENT ? classCount - present.length : 1);
  const classes = [...present, ABSENT].filter((label) => sizeOf(label) > 0);
  const pairs = classes.flatMap((near) =>
    classes.map((far) => ({ far, near, rivals: sizeOf(far) - Number(far === near) })),
  );
  return pairs.filter(({ rivals }) => rivals > 0);
}

/** One layer's test of "`near` is closer than `far`", behind the ANOVA (lines 5 to 11). */
function pairwiseTest(layer: Layer, groups: Map<number, ml.Group>, { variant, level }: Rule) {
  const isGated = variant !== 'simple' && groups.size > 1;
  const anova = isGated ? ml.welchAnova([...groups.values()]) : -Infinity;
  const effectSize = variant === 'no-hull' ? ml.hedgesG : ml.glassDelta;
  // All that is known of an absent class is that it lies beyond the last neighbour.
  const beyond = { mean: at(layer, -1).distance };
  return (farLabel: number, nearLabel: number): Evidence => {
    const [far, near] = [groups.get(farLabel), groups.get(nearLabel)];
    if (anova >= level) {
      return { pValue: variant === 'full' ? anova : 1, effect: 0 };
    }
    if (far && near) {
      return { pValue: ml.welchTest(far, near), effect: effectSize(far, near), isTested: true };
    }
    if (near) {
      return { pValue: 0, effect: ml.glassDelta(beyond, near) };
    }
    return { pValue: 1, effect: far ? -ml.glassDelta(beyond, far) : 0 };
  };
}

/** Over layers, and then over rivals. A mean of p-values is one again, times at most 2. */
function merge(pairs: Pair[], weights: readonly number[]): Evidence {
  const overLayers = ({ byLayer }: Pair, key: 'pValue' | 'effect') =>
    sumOf(byLayer.map((evidence, layer) => at(weights, layer) * evidence[key]));
  const rivalCount = sumOf(pairs.map(({ rivals }) => rivals));
  const overRivals = (valueOf: (pair: Pair) => number) =>
    sumOf(pairs.map((pair) => pair.rivals * valueOf(pair))) / rivalCount;
  const factor = Math.min(2, 1 / Math.max(...weights));
  const mean = overRivals((pair) => Math.min(1, factor * overLayers(pair, 'pValue')));
  const effect = overRivals((pair) => overLayers(pair, 'effect'));
  return { pValue: Math.min(1, 2 * mean), effect };
}

function explain(
  evidence: Evidence[],
  layers: Layer[],
  bank: Examples,
  { classes }: ml.Classifier,
) {
  const notes: Row = {};
  for (const [label, { pValue, effect }] of evidence.entries()) {
    notes[`p/${at(classes.names, label)}`] = pValue;
    notes[`effect/${at(classes.names, label)}`] = effect;
  }
  for (const [number, layer] of layers.entries()) {
    notes[`tap${number + 1}/neighbours`] = layer.map(({ index }) => bank.origins[index]).join(' ');
  }
  return notes;
}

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
function requireEveryClass({ classes }: ml.Classifier, { labels }: Examples, least: number): void {
  for (const [own, name] of classes.names.entries()) {
    const count = labels.filter((label) => label === own).length;
    if (count < least) {
      const fault = `inputs.reference has ${count} rows of the class "${name}"`;
      throw new InputError(`${fault}, and each class needs ${least}. Give more.`);
    }
  }
}

import { hash } from 'node:crypto';
import {
  add,
  argMax,
  cast,
  div,
  greater,
  largest,
  maximum,
  mean,
  mul,
  neg,
  reshape,
  sqrt,
  sub,
  sum,
  take,
  type Value,
  where,
} from '@shiftwork/engine';
import { count, entry, InputError, range } from '@shiftwork/protocol';
import { z } from 'zod';
import { rowOf } from '../../adversarial/threat/rows';
import { lengthOf, squaredDistances } from '../maths/distances';
import { meanRow } from '../maths/moments';
import { maskOfLargest } from '../maths/ranks';
import { type Head, requireHead } from '../network/head';
import { defineDetector, type Study } from './detector';
import { featuresAt, featureTapOptions } from './feature-tap';
import { formulaDetector } from './formula';
import { shapings } from './shapings';

const IN_ROWS = { axes: [1], keep: true };
const SMALLEST_DIVISOR = 1e-12;

/** Two rows of weights count as equal below this share of the largest squared distance. */
const SAME_WEIGHTS = 1e-6;

/** "Fast Decision Boundary based Out-of-Distribution Detector" */
export const fdbd = defineDetector({
  name: 'fdbd',
  description: "The mean distance to the other classes' boundaries, over that to the mean feature.",
  options: {
    shaping: shapings.defaultingTo({ name: 'none' }).describe('A change to the features.'),
    boundaries: count.optional().describe('Average only this many nearest boundaries, not all.'),
    divisor: z
      .enum(['mean-distance', 'norm', 'none'])
      .default('mean-distance')
      .describe("The distance to the reference's mean, the features' own norm, or nothing."),
  },
  create({ shaping: chosen, boundaries, divisor }, { classifier, device, warn }) {
    const head = requireHead(classifier);
    const shaping = shapings.create(chosen, { device, width: head.width });
    if (boundaries && boundaries >= classifier.classCount) {
      const fault = `A class has only ${classifier.classCount - 1} boundaries`;
      throw new InputError(`${fault}. Lower "boundaries".`);
    }
    if (hasTwins(head, classifier.classCount)) {
      warn('Some classes have equal weights, so the boundaries between them are left out.');
    }
    const fit = async ({ examples }: Study<'features'>) => {
      const { features } = examples('reference').seen;
      return { ...shaping.fit?.(features), mean: await meanRow(device, features) };
    };
    const isFitted = divisor === 'mean-distance' || shaping.fit !== undefined;
    return formulaDetector<'features', string>(device, {
      reads: { features: head.features },
      ...(isFitted && { needs: { reference: 'rows' }, fit }),
      check: shaping.check,
      score({ features }, state) {
        const shape = (rows: Value) => shaping.apply(reshape(rows, [-1, head.width]), state);
        const shaped = shape(features);
        const distance = meanBoundaryDistance(head, shaped, boundaries);
        if (divisor === 'none') {
          return distance;
        }
        const offset = divisor === 'norm' ? shaped : sub(shaped, shape(entry(state, 'mean')));
        return div(distance, maximum(lengthOf(offset), SMALLEST_DIVISOR));
      },
    });
  },
});

/** The control for fDBD: its divisor alone. */
export const meanDistance = defineDetector({
  name: 'mean-distance',
  description: "Minus the features' distance to the reference's mean.",
  options: featureTapOptions,
  create: (options, { classifier, device }) =>
    formulaDetector<'features', 'mean'>(device, {
      reads: featuresAt(classifier, options),
      needs: { reference: 'rows' },
      fit: async ({ examples }) => ({
        mean: await meanRow(device, examples('reference').seen.features),
      }),
      score: ({ features }, state) => neg(lengthOf(sub(features, state.mean))),
    }),
});

/** The distance to the plane on which two classes tie is their logits' gap over their weights'. */
function meanBoundaryDistance(head: Head, features: Value, nearest?: number): Value {
  const logits = head.logits(features);
  const weight = head.weightLike(features);
  const predicted = take(weight, 0, argMax(logits));
  const squares = squaredDistances(predicted, weight, mean(weight, { axes: [0] }));
  const isOther = greater(squares, mul(largest(squares, IN_ROWS), SAME_WEIGHTS));
  const gaps = sub(largest(logits, IN_ROWS), logits);
  const distances = where(isOther, div(gaps, sqrt(squares)), 0);

  let counted = cast(isOther, features.dtype);
  if (nearest) {
    const ranked = where(isOther, distances, add(largest(distances, IN_ROWS), 1));
    counted = mul(counted, maskOfLargest(neg(ranked), nearest));
  }
  return div(sum(mul(counted, distances), { axes: [1] }), maximum(sum(counted, { axes: [1] }), 1));
}

function hasTwins({ layer }: Head, classCount: number): boolean {
  const rows = range(classCount).map((index) => hash('sha1', rowOf(layer.weight, index)));
  return new Set(rows).size < classCount;
}

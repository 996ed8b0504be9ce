import type { Tensor, Value } from '@shiftwork/engine';
import { at, count } from '@shiftwork/protocol';
import { toUnitLength } from '../maths/distances';
import { compileNeighbourSearch, requireEnoughRows } from '../maths/neighbours';
import { countRows } from '../maths/pages';
import { defineDetector, detectorOf } from './detector';
import { featuresAt, featureTapOptions } from './feature-tap';

/** The paper's k of 50 goes with 50,000 references. */
const MOST_NEIGHBOURS = 50;
const ROWS_PER_NEIGHBOUR = 1000;

/** "Out-of-Distribution Detection with Deep Nearest Neighbors" */
export const knn = defineDetector({
  name: 'knn',
  description: 'Minus the distance to the k-th nearest reference, among features of unit length.',
  options: {
    k: count.optional().describe('By default, one for each 1,000 references, and at most 50.'),
    ...featureTapOptions,
  },
  create(options, { classifier, device }) {
    const normalize = device.compile<Tensor, Value>(toUnitLength);
    const search = compileNeighbourSearch(device);
    return detectorOf<'features', { bank: Tensor; k: number }>({
      reads: featuresAt(classifier, options),
      needs: { reference: 'rows' },
      remembers: true,
      async fit({ examples }) {
        const { features } = examples('reference').seen;
        const proportional = Math.max(1, Math.round(countRows(features) / ROWS_PER_NEIGHBOUR));
        const k = options.k ?? Math.min(proportional, MOST_NEIGHBOURS);
        requireEnoughRows(countRows(features), k);
        return { bank: await normalize(features), k };
      },
      async judge({ features }, { bank, k }) {
        const found = await search(await normalize(features), bank, k);
        return found.map((neighbours) => ({ score: -at(neighbours, -1).distance }));
      },
    });
  },
});

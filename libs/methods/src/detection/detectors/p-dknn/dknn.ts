import { at, count, meanOf, range, sumOf } from '@shiftwork/protocol';
import { requireEnoughRows } from '../../maths/neighbours';
import { batchesOf } from '../../maths/pages';
import { defineDetector, detectorOf } from '../detector';
import { type Bank, countLabel, type Layer, layeredSearch, layerOptions } from './layers';

interface State {
  bank: Bank;
  /** By a number of dissenters, the share of validation rows whose label has at least as many. */
  pValues: number[];
}

/** "Deep k-Nearest Neighbors: Towards Confident, Interpretable and Robust Deep Learning" */
export const dknn = defineDetector({
  name: 'dknn',
  description: "How usual it is for a row's neighbours, in all layers, to disagree as much.",
  options: { ...layerOptions, k: count.default(75).describe('Neighbours in each layer.') },
  create({ k, ...options }, context) {
    const search = layeredSearch(options, context);
    return detectorOf<string, State>({
      reads: search.reads,
      needs: { reference: 'labels', validation: 'labels' },
      remembers: true,
      async fit({ examples }) {
        const [bank, { seen, labels }] = [examples('reference'), examples('validation')];
        requireEnoughRows(bank.labels.length, k);
        const counts: number[] = [];
        for (const batch of batchesOf(seen)) {
          for (const layers of await search.find(batch, bank, k)) {
            counts.push(countDissenters(layers, at(labels, counts.length)));
          }
        }
        const shareFrom = (least: number) => meanOf(counts.map((own) => Number(own >= least)));
        return { bank, pValues: range(k * search.layerCount + 1).map(shareFrom) };
      },
      async judge(seen, { bank, pValues }) {
        return (await search.find(seen, bank, k)).map((layers) => {
          const labels = [...new Set(layers.flat().map(({ label }) => label))];
          const counts = labels.map((label) => countDissenters(layers, label));
          const fewest = Math.min(...counts);
          return { score: at(pValues, fewest), predicted: at(labels, counts.indexOf(fewest)) };
        });
      },
    });
  },
});

function countDissenters(layers: Layer[], label: number): number {
  return sumOf(layers.map((layer) => layer.length - countLabel(layer, label)));
}

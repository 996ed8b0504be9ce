import type { AnyTensor, Device } from '@shiftwork/engine';
import * as ml from '@shiftwork/ml';
import { count, type OptionsOf, wholeNumber } from '@shiftwork/spec';
import { at, entry, mapInTurn, mapValues, meanOf, range, sumOf } from '@shiftwork/util';
import { z } from 'zod';
import { defineDetector, detectorOf, type Examples } from './detector';
import { requireEnoughRows } from './knn';

export const layerOptions = (stages: number) => ({
  taps: ml.tapsSchema.optional().describe('By default, the last stages and the features.'),
  stages: wholeNumber.default(stages).describe('How many stages that is.'),
  layout: ml.layoutSchema,
  pool: z
    .boolean()
    .default(false)
    .describe("Average maps over their positions. It saves memory, but is not the paper's way."),
});

type LayerOptions = OptionsOf<ReturnType<typeof layerOptions>>;

interface State {
  bank: Examples;
  /** By nonconformity, the share of validation rows whose label has at least as much. */
  pValues: number[];
}

/** The largest conformal p-value of any class, which the paper calls the credibility. */
export const dknn = defineDetector({
  name: 'dknn',
  description: "How usual it is for a row's neighbours, in all layers, to disagree as much.",
  paper: {
    title: 'Deep k-Nearest Neighbors: Towards Confident, Interpretable and Robust Deep Learning',
    url: 'https://arxiv.org/abs/1803.04765',
  },
  options: { ...layerOptions(3), k: count.default(75).describe('Neighbours in each layer.') },
  create({ k, ...options }, { classifier, device }) {
    const reads = layersOf(classifier, options);
    return detectorOf<string, State>({
      reads,
      needs: { reference: 'labels', validation: 'labels' },
      remembers: true,
      async fit({ examples, batchSize }) {
        const [bank, { seen, labels }] = [examples('reference'), examples('validation')];
        requireEnoughRows(bank.labels.length, k);
        const search = layeredSearch(device, reads, bank, k);
        const counts: number[] = [];
        for (const batch of ml.batchesOf(seen, batchSize)) {
          for (const layers of await search.find(batch)) {
            counts.push(nonconformity(layers, at(labels, counts.length)));
          }
        }
        search.release();
        const shareFrom = (least: number) => meanOf(counts.map((own) => Number(own >= least)));
        return { bank, pValues: range(k * Object.keys(reads).length + 1).map(shareFrom) };
      },
      scorer({ bank, pValues }) {
        const search = layeredSearch(device, reads, bank, k);
        return async (seen) => (await search.find(seen)).map((row) => credibility(row, pValues));
      },
    });
  },
});

/** A row's neighbours in one layer, the nearest first. */
export type Layer = (ml.Neighbour & { label: number })[];

export function countLabel(layer: Layer, wanted: number): number {
  return layer.filter(({ label }) => label === wanted).length;
}

/** How many neighbours, in all layers, have another label. */
function nonconformity(layers: Layer[], label: number): number {
  return sumOf(layers.map((layer) => layer.length - countLabel(layer, label)));
}

function credibility(layers: Layer[], pValues: number[]) {
  const labels = [...new Set(layers.flat().map(({ label }) => label))];
  const counts = labels.map((label) => nonconformity(layers, label));
  const fewest = Math.min(...counts);
  return { score: at(pValues, fewest), predicted: at(labels, counts.indexOf(fewest)) };
}

export function layersOf(classifier: ml.Classifier, options: LayerOptions): ml.Readings {
  const lastStages = () =>
    options.stages > 0 ? ml.stagesOf(classifier).slice(-options.stages) : [];
  return ml.vectorsAt(classifier, options.taps ?? [...lastStages(), 'features'], options);
}

/** Finds each row's neighbours among the reference rows, in several layers. */
export function layeredSearch(device: Device, layers: ml.Readings, bank: Examples, k: number) {
  const searches = mapValues(
    layers,
    (_, name) => new ml.NeighbourSearch(device, entry(bank.seen, name), k),
  );
  const labelled = (one: ml.Neighbour) => ({ ...one, label: at(bank.labels, one.index) });
  return {
    async find(seen: Record<string, AnyTensor>): Promise<Layer[][]> {
      const found = await mapInTurn(searches, (search, name) => search.find(entry(seen, name)));
      const byLayer = Object.values(found);
      return at(byLayer, 0).map((_, row) => byLayer.map((own) => at(own, row).map(labelled)));
    },
    release: () => Object.values(searches).forEach((search) => search.release()),
  };
}

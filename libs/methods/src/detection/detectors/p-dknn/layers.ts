import type { Tensor } from '@shiftwork/engine';
import { at, entry, mapValues, range } from '@shiftwork/protocol';
import { z } from 'zod';
import { compileNeighbourSearch, type Neighbour } from '../../maths/neighbours';
import { stagesOf } from '../../network/stages';
import { layoutSchema, tapsSchema, vectorsAt } from '../../network/taps';
import type { DetectorContext, Examples } from '../detector';

const USUAL_STAGES = 3;

export const layerOptions = {
  taps: tapsSchema.optional().describe('By default, the last three stages and the features.'),
  layout: layoutSchema,
  pool: z
    .boolean()
    .default(false)
    .describe("Average maps over their positions. It saves memory, but is not the paper's way."),
};

type LayerOptions = z.output<z.ZodObject<typeof layerOptions>>;

/** A row's neighbours in one layer, the nearest first. */
export type Layer = (Neighbour & { label: number })[];

/** The reference rows, as every layer sees them. */
export type Bank = Examples<string>;

/** Searches several layers for the neighbours of each row. */
export function layeredSearch(options: LayerOptions, { classifier, device }: DetectorContext) {
  const taps = options.taps ?? [...stagesOf(classifier).slice(-USUAL_STAGES), 'features'];
  const reads = vectorsAt(classifier, taps, options);
  // One each, since a compiled function keeps only a few shapes.
  const searches = mapValues(reads, () => compileNeighbourSearch(device));

  async function find(seen: Record<string, Tensor>, bank: Bank, k: number): Promise<Layer[][]> {
    const labelled = (one: Neighbour) => ({ ...one, label: at(bank.labels, one.index) });
    const byLayer: Neighbour[][][] = [];
    for (const [name, search] of Object.entries(searches)) {
      byLayer.push(await search(entry(seen, name), entry(bank.seen, name), k));
    }
    return range(at(byLayer, 0).length).map((row) =>
      byLayer.map((found) => at(found, row).map(labelled)),
    );
  }
  return { reads, layerCount: taps.length, find };
}

export function countLabel(layer: Layer, wanted: number): number {
  return layer.filter(({ label }) => label === wanted).length;
}

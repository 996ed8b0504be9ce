import type { Device, Tensor } from '@shiftwork/engine';
import { at, entry, groupBy, mapValues, range } from '@shiftwork/protocol';
import { takeRows } from '../../../adversarial/threat/rows';
import { compileHullDistance } from '../../maths/hull';
import { percentileOf } from '../../maths/ranks';
import type { Judgement } from '../detector';
import type { Bank } from './layers';

const GAMMA_PERCENTILE = 99.5;

/** A distance in each layer of the hull test. */
export type ByLayer = Record<string, number>;

/** Gives each row's distances from the hull of its predicted class's references. */
export function compileHullDistances(device: Device, layers: readonly string[]) {
  const measure = compileHullDistance(device);
  return async (seen: Record<string, Tensor>, bank: Bank, predicted: number[]) => {
    const distances = predicted.map((): ByLayer => ({}));
    for (const [label, rows] of groupBy(range(predicted.length), (row) => at(predicted, row))) {
      const members = range(bank.labels.length).filter((row) => bank.labels[row] === label);
      for (const layer of layers) {
        const points = takeRows(entry(bank.seen, layer), members);
        const found = await measure(takeRows(entry(seen, layer), rows), points);
        rows.forEach((row, index) => (at(distances, row)[layer] = at(found, index)));
      }
    }
    return distances;
  };
}

/** With many features nearly every row lies outside the hull, so the limit cannot be zero. */
export function calibrateGammas(familiar: ByLayer[]): ByLayer {
  return mapValues(at(familiar, 0), (_, layer) => {
    const distances = Float64Array.from(familiar, (row) => entry(row, layer));
    return percentileOf(distances, GAMMA_PERCENTILE);
  });
}

export function withHullTest(judgement: Judgement, distances: ByLayer, gammas: ByLayer): Judgement {
  const isOutside = Object.entries(distances).some(([layer, own]) => own > entry(gammas, layer));
  const measures = { ...judgement.measures, ...distances };
  return { ...judgement, measures, ...(isOutside && { veto: 'outside the hull' }) };
}

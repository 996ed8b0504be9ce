import {
  add,
  div,
  maximum,
  sqrt,
  square,
  type Statistics,
  sub,
  sum,
  type Value,
} from '@shiftwork/engine';
import { at, InputError, range, suggest } from '@shiftwork/protocol';
import { UnsuitableError } from '../adapter';
import type { Layer } from './network';
import type { Table } from './tables';

const SMALLEST_VARIANCE = 1e-6;

/** A domain that has been discovered in the stream. */
export interface Domain {
  id: number;
  /** How many rows it has been given. */
  rows: number;
  table: Table;
}

/** For each row, how far its statistics are from a domain's. */
export const DISTANCES = {
  wasserstein(rows: Statistics, domain: Statistics): Value {
    const ofSpread = square(sub(sqrt(rows.variance), sqrt(domain.variance)));
    return sum(add(square(sub(rows.mean, domain.mean)), ofSpread), { axes: [1] });
  },
  /** Twice the symmetric KL divergence, plus a constant. */
  kl(rows: Statistics, domain: Statistics): Value {
    const gap = square(sub(rows.mean, domain.mean));
    const own = maximum(rows.variance, SMALLEST_VARIANCE);
    const other = maximum(domain.variance, SMALLEST_VARIANCE);
    return sum(add(div(add(own, gap), other), div(add(other, gap), own)), { axes: [1] });
  },
};

/** For each row, the nearest domain, given each domain's distances. A tie goes to the oldest. */
export function nearestDomains(distances: number[][]): number[] {
  return range(at(distances, 0).length).map((row) => {
    const own = distances.map((ofDomain) => at(ofDomain, row));
    return Math.max(0, own.indexOf(Math.min(...own)));
  });
}

/** Drops the least used of the older half. */
export function pruned(domains: Domain[]): Domain[] {
  const uses = domains.slice(0, Math.ceil(domains.length / 2)).map(({ rows }) => rows);
  return domains.toSpliced(uses.indexOf(Math.min(...uses)), 1);
}

/** By default the first layer of the middle stage, where a stage has feature maps of one size. */
export function findDomainLayer(layers: Layer[], wanted?: string): Layer {
  const onMaps = layers.filter(({ positions }) => positions > 1);
  if (onMaps.length === 0) {
    const fault = 'It needs batch norm on feature maps, and the model has it only on vectors';
    throw new UnsuitableError(`${fault}. Use balanced-bn or cofa.`);
  }
  const firsts = onMaps.filter(
    ({ positions }, index) => positions !== onMaps[index - 1]?.positions,
  );
  const name = wanted ?? at(firsts, Math.floor(firsts.length / 2)).name;
  const found = onMaps.find((layer) => layer.name === name);
  if (!found) {
    const names = onMaps.map((layer) => layer.name);
    throw new InputError(
      `No batch norm on feature maps is named "${name}". ${suggest(name, names)}`,
    );
  }
  return found;
}

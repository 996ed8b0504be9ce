import { at, groupBy, range, sumOf } from '@shiftwork/protocol';
import type { Layer } from './layers';
import {
  correctForDiscoveries,
  glassDelta,
  type Group,
  groupOf,
  welchAnova,
  welchTest,
} from './significance';

/** Stands for all the classes that are present in no layer, since those fare alike. */
const ABSENT = -1;

export interface Testing {
  classCount: number;
  /** Of the layers. They add up to 1. */
  weights: readonly number[];
  effectSize: (far: Group, near: Group) => number;
  /** With it, each layer must pass an ANOVA, and the tests are corrected. */
  gate?: {
    level: number;
    /** The p-value of every pair in a layer that has failed. */
    fill: (anova: number) => number;
  };
}

/** That a class's neighbours are closer than those of the others. */
export interface Evidence {
  pValue: number;
  effect: number;
}

/** What one layer says of "`near` is closer than `far`". */
interface Outcome extends Evidence {
  isTested?: boolean;
}

interface Pair {
  near: number;
  /** How many rival classes it stands for. */
  rivals: number;
  outcomes: Outcome[];
}

/** One row's evidence for each class: pairwise tests, merged over layers and then over rivals. */
export function weighEvidence(layers: readonly Layer[], testing: Testing): Evidence[] {
  const { classCount, weights, gate } = testing;
  const groups = layers.map(presentGroups);
  const comparers = layers.map((layer, index) => comparerOf(layer, at(groups, index), testing));
  const present = [...new Set(groups.flatMap((own) => [...own.keys()]))];
  const pairs = pairsAmong(present, classCount).map(({ far, near, rivals }) => {
    return { near, rivals, outcomes: comparers.map((compare) => compare(far, near)) };
  });
  if (gate) {
    correctTests(pairs, gate.level);
  }
  const byClass = groupBy(pairs, ({ near }) => near);
  const merged = new Map([...byClass].map(([near, own]) => [near, merge(own, weights)]));
  const absent = merged.get(ABSENT) ?? { pValue: 1, effect: 0 };
  return range(classCount).map((label) => merged.get(label) ?? absent);
}

/** A class is present if it has a tenth of the neighbours, and at least two. */
export function fewestForPresence(k: number): number {
  return Math.max(2, Math.ceil(k / 10));
}

function presentGroups(layer: Layer): Map<number, Group> {
  const classes = [...groupBy(layer, ({ label }) => label)];
  const present = classes.filter(([, own]) => own.length >= fewestForPresence(layer.length));
  return new Map(present.map(([label, own]) => [label, groupOf(own.map((one) => one.distance))]));
}

function pairsAmong(present: number[], classCount: number) {
  const sizeOf = (label: number) => (label === ABSENT ? classCount - present.length : 1);
  const classes = [...present, ABSENT].filter((label) => sizeOf(label) > 0);
  const pairs = classes.flatMap((near) =>
    classes.map((far) => ({ far, near, rivals: sizeOf(far) - Number(far === near) })),
  );
  return pairs.filter(({ rivals }) => rivals > 0);
}

function comparerOf(layer: Layer, groups: Map<number, Group>, { gate, effectSize }: Testing) {
  const anova = gate && groups.size > 1 ? welchAnova([...groups.values()]) : -Infinity;
  // All that is known of an absent class is that it lies beyond the last neighbour.
  const beyond = { mean: at(layer, -1).distance };
  return (farLabel: number, nearLabel: number): Outcome => {
    const [far, near] = [groups.get(farLabel), groups.get(nearLabel)];
    if (gate && anova >= gate.level) {
      return { pValue: gate.fill(anova), effect: 0 };
    }
    if (far && near) {
      return { pValue: welchTest(far, near), effect: effectSize(far, near), isTested: true };
    }
    if (near) {
      return { pValue: 0, effect: glassDelta(beyond, near) };
    }
    return { pValue: 1, effect: far ? -glassDelta(beyond, far) : 0 };
  };
}

/** Outcomes that were filled in are no tests, and stay as they are. */
function correctTests(pairs: Pair[], level: number): void {
  const tests = pairs.flatMap(({ outcomes }) => outcomes.filter(({ isTested }) => isTested));
  const pValues = tests.map(({ pValue }) => pValue);
  for (const [index, corrected] of correctForDiscoveries(pValues, level).entries()) {
    at(tests, index).pValue = corrected;
  }
}

/** A mean of p-values is one again once it is multiplied by at most 2. */
function merge(pairs: Pair[], weights: readonly number[]): Evidence {
  const overLayers = ({ outcomes }: Pair, key: keyof Evidence) =>
    sumOf(outcomes.map((outcome, layer) => at(weights, layer) * outcome[key]));
  const rivalCount = sumOf(pairs.map(({ rivals }) => rivals));
  const overRivals = (valueOf: (pair: Pair) => number) =>
    sumOf(pairs.map((pair) => pair.rivals * valueOf(pair))) / rivalCount;
  const factor = Math.min(2, 1 / Math.max(...weights));
  const mean = overRivals((pair) => Math.min(1, factor * overLayers(pair, 'pValue')));
  const effect = overRivals((pair) => overLayers(pair, 'effect'));
  return { pValue: Math.min(1, 2 * mean), effect };
}

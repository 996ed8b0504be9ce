import type { Row } from '@shiftwork/kit';
import { at, range, sumOf } from '@shiftwork/protocol';
import type { Judgement } from '../detector';
import { type Evidence, type Testing, weighEvidence } from './evidence';
import { type Bank, countLabel, type Layer } from './layers';
import { glassDelta, hedgesG } from './significance';

/** The paper's algorithms 3, 2 and 1. */
export const VARIANTS = ['simple', 'no-hull', 'full'] as const;

export interface Rule {
  variant: (typeof VARIANTS)[number];
  classCount: number;
  weights: readonly number[];
  level: number;
}

function testingOf({ variant, level, ...shared }: Rule): Testing {
  switch (variant) {
    case 'simple':
      return { ...shared, effectSize: glassDelta };
    case 'no-hull':
      return { ...shared, effectSize: hedgesG, gate: { level, fill: () => 1 } };
    case 'full':
      return { ...shared, effectSize: glassDelta, gate: { level, fill: (anova) => anova } };
  }
}

/** A row's class, and how sure that is. */
export function decide(layers: Layer[], rule: Rule) {
  const evidence = weighEvidence(layers, testingOf(rule));
  // A subtraction, since a sign would make -0, which no table keeps.
  const scores = evidence.map(({ pValue }) => 0 - pValue);
  const merits = rule.variant === 'simple' ? scores : evidence.map(({ effect }) => effect);
  const predicted = bestClass(merits, layers, rule.weights);
  const judgement = {
    score: Math.max(...scores),
    ...(rule.variant === 'no-hull' && { decisive: at(scores, predicted) }),
    predicted,
    // A far point that is nearest to one class has a p-value of 0, which only this gives away.
    measures: { distance: at(at(layers, -1), -1).distance },
  } satisfies Judgement;
  return { judgement, evidence };
}

/** Among equals, the one with the most neighbours. */
function bestClass(merits: number[], layers: Layer[], weights: readonly number[]): number {
  const best = Math.max(...merits);
  const tied = range(merits.length).filter((label) => merits[label] === best);
  const votes = tied.map((label) =>
    sumOf(layers.map((layer, index) => at(weights, index) * countLabel(layer, label))),
  );
  return at(tied, votes.indexOf(Math.max(...votes)));
}

export function explain(
  evidence: Evidence[],
  layers: Layer[],
  bank: Bank,
  names: readonly string[],
): Row {
  const notes: Row = {};
  for (const [label, { pValue, effect }] of evidence.entries()) {
    notes[`p/${at(names, label)}`] = pValue;
    notes[`effect/${at(names, label)}`] = effect;
  }
  for (const [number, layer] of layers.entries()) {
    notes[`tap${number + 1}/neighbours`] = layer.map(({ index }) => bank.origins[index]).join(' ');
  }
  return notes;
}

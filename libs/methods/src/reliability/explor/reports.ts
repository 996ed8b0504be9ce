import type { Dataset } from '@shiftwork/data';
import { chartOutput, type OutputDraft, tableOutput } from '@shiftwork/kit';
import { at, entry, mapValues, range } from '@shiftwork/protocol';
import type { Scores } from './ranking';
import { type ByLabel, precisionCurve } from './rejection';

/** A curve keeps about this many points. */
const CHART_POINTS = 100;

export function rankingTable(dataset: Dataset, scores: Scores, labels?: Uint8Array): OutputDraft {
  const { explor: _, ...others } = scores;
  const probabilities = entry(scores, 'explor');
  const order = range(dataset.length).sort(
    (one, other) => at(probabilities, other) - at(probabilities, one),
  );
  const { domain } = dataset.columns;
  const rows = order.map((position, rank) => {
    const { file: _, ...place } = dataset.originOf(position);
    return {
      rank: rank + 1,
      ...(domain && { domain: at(domain.names, at(domain.codes, position)) }),
      ...place,
      probability: at(probabilities, position),
      ...mapValues(others, (values) => at(values, position)),
      ...(labels && { positive: labels[position] === 1 }),
    };
  });
  return tableOutput(rows);
}

export function splitByLabel(scores: readonly number[], labels: Uint8Array): ByLabel {
  return {
    positives: scores.filter((_, row) => labels[row] === 1),
    negatives: scores.filter((_, row) => labels[row] === 0),
  };
}

export function precisionChart(byScore: Record<string, ByLabel>): OutputDraft {
  const points = Object.entries(byScore).flatMap(([score, own]) => {
    const curve = precisionCurve(own);
    const stretchAt = (index: number) => Math.floor(at(curve, index).recall * CHART_POINTS);
    const thinned = curve.filter(
      (_, index) => index > 0 && stretchAt(index) > stretchAt(index - 1),
    );
    return thinned.map((point) => ({ score, ...point }));
  });
  const axes = { x: 'recall', y: 'precision', color: 'score' };
  return chartOutput(points, { title: 'Precision of the top picks', mark: 'line', ...axes });
}

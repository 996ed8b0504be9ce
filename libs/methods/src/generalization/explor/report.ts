import type { Dataset } from '@shiftwork/datasets';
import { chartOutput, type OutputDraft, tableOutput } from '@shiftwork/job-runtime';
import { argsort, type AuprRule, detectionMetrics, placeOf, rocPoints } from '@shiftwork/ml';
import type { Summary } from '@shiftwork/spec';
import { at, entry, flattenKeys, InputError, mapValues, sumOf } from '@shiftwork/util';
import type { Job } from './kind';
import { hasBothLabels, type Loaded } from './load';

/** In percent of recall. */
const RECALL_LIMITS = [10, 20, 30];
/** A curve keeps about this many points. */
const CHART_POINTS = 100;

/** Each row's probability, by the name of the score. */
export type Scores = Record<string, number[]>;

/** The scores of the rows of each label. */
type ByLabel = Record<'positives' | 'negatives', number[]>;

type PrecisionPoint = Record<'recall' | 'precision', number>;

/** A set without labels of both sorts gets a ranking, but no metrics. */
export async function reportSet(
  job: Job,
  { candidates, target }: Loaded,
  set: string,
  scores: Scores,
): Promise<Summary | undefined> {
  const dataset = entry(candidates, set);
  const damaged = entry(scores, 'explor').findIndex(Number.isNaN);
  if (damaged >= 0) {
    const { row } = dataset.originOf(damaged);
    throw new InputError(`${dataset.name}: row ${row} got NaN as its score. Check its values.`);
  }
  const labels = dataset.columns.class && target.labelsOf(dataset);
  await job.output('ranking', rankingTable(dataset, scores, labels), set);
  if (!labels) {
    return undefined;
  }
  if (!hasBothLabels(labels)) {
    job.warn(`${dataset.name} has rows of one class only, so it gets a ranking but no metrics.`);
    return undefined;
  }
  const byScore = mapValues(scores, (values) => ({
    positives: values.filter((_, row) => labels[row] === 1),
    negatives: values.filter((_, row) => labels[row] === 0),
  }));
  await job.output('precision', precisionChart(byScore), set);
  return flattenKeys(mapValues(byScore, rejectionMetrics));
}

/** One point for each distinct score, after (0, 1). */
export function precisionCurve({ positives, negatives }: ByLabel): PrecisionPoint[] {
  return rocPoints(positives, negatives).map(({ tpr, fpr }) => {
    const [truePositives, falsePositives] = [tpr * positives.length, fpr * negatives.length];
    const picked = truePositives + falsePositives;
    return { recall: tpr, precision: picked === 0 ? 1 : truePositives / picked };
  });
}

/** Eq. 1: the mean precision up to some recall. Trapezoids flatter tied scores. */
export function areaUpTo(curve: readonly PrecisionPoint[], limit: number, rule: AuprRule): number {
  const strips = curve.slice(1).map((end, index) => {
    const start = at(curve, index);
    const width = Math.min(end.recall, limit) - start.recall;
    if (width <= 0) {
      return 0;
    }
    const slope = (end.precision - start.precision) / (end.recall - start.recall);
    return width * (rule === 'steps' ? end.precision : start.precision + (slope * width) / 2);
  });
  return sumOf(strips) / limit;
}

function rejectionMetrics(scores: ByLabel): Summary {
  const curve = precisionCurve(scores);
  const metrics: Summary = { auroc: detectionMetrics(scores.positives, scores.negatives).auroc };
  for (const percent of [100, ...RECALL_LIMITS]) {
    const name = percent === 100 ? 'aupr' : `aupr${percent}`;
    metrics[name] = areaUpTo(curve, percent / 100, 'steps');
    metrics[`${name}Trapezoids`] = areaUpTo(curve, percent / 100, 'trapezoids');
  }
  return metrics;
}

function rankingTable(dataset: Dataset, scores: Scores, labels?: Uint8Array): OutputDraft {
  const { explor: _, ...others } = scores;
  const probabilities = entry(scores, 'explor');
  const order = argsort(probabilities, { descending: true });
  const { domain } = dataset.columns;
  const rows = order.map((position, rank) => ({
    rank: rank + 1,
    ...(domain && { domain: at(domain.names, at(domain.codes, position)) }),
    ...placeOf(dataset, position),
    probability: at(probabilities, position),
    ...mapValues(others, (values) => at(values, position)),
    ...(labels && { positive: labels[position] === 1 }),
  }));
  return tableOutput(rows);
}

function precisionChart(byScore: Record<string, ByLabel>): OutputDraft {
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

import { type AuprRule, detectionMetrics, rocPoints } from '@shiftwork/learning';
import { at, type Summary, sumOf } from '@shiftwork/protocol';

/** In percent of recall. */
const RECALL_LIMITS = [10, 20, 30];

/** The scores of the rows of each label. */
export interface ByLabel {
  positives: number[];
  negatives: number[];
}

export interface PrecisionPoint {
  recall: number;
  precision: number;
}

/** One point for each distinct score, after (0, 1). */
export function precisionCurve({ positives, negatives }: ByLabel): PrecisionPoint[] {
  return rocPoints(positives, negatives).map(({ tpr, fpr }) => {
    const [hits, errors] = [tpr * positives.length, fpr * negatives.length];
    return { recall: tpr, precision: hits + errors === 0 ? 1 : hits / (hits + errors) };
  });
}

/** The mean precision up to some recall. Trapezoids flatter tied scores. */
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

export function rejectionMetrics(scores: ByLabel): Summary {
  const curve = precisionCurve(scores);
  const metrics: Summary = { auroc: detectionMetrics(scores.positives, scores.negatives).auroc };
  for (const percent of [100, ...RECALL_LIMITS]) {
    const name = percent === 100 ? 'aupr' : `aupr${percent}`;
    metrics[name] = areaUpTo(curve, percent / 100, 'steps');
    metrics[`${name}Trapezoids`] = areaUpTo(curve, percent / 100, 'trapezoids');
  }
  return metrics;
}

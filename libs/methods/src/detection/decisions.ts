import type { Dataset } from '@shiftwork/datasets';
import type { Row } from '@shiftwork/job-runtime';
import { classCell, type Classifier, predictionRows } from '@shiftwork/ml';
import type { Summary } from '@shiftwork/spec';
import { at, entry, flattenKeys, mapValues, meanOf } from '@shiftwork/util';
import type { Scored } from './detector-set';
import type { RowScore } from './detectors/detector';

/** A row passes if its score reaches its detector's threshold. By the detector's label. */
export type Thresholds = Record<string, number>;

export function decisiveOf({ score, decisive = score }: RowScore): number {
  return decisive;
}

function passes(row: RowScore, threshold: number): boolean {
  return row.veto === undefined && decisiveOf(row) >= threshold;
}

/** A row for each of the data's, with each detector's score, decision and details in columns. */
export function decisionRows(
  classifier: Classifier,
  dataset: Dataset,
  { predictions, scores }: Scored,
  thresholds: Thresholds,
): Row[] {
  function cellsOf(row: RowScore, threshold: number): Row {
    const passed = passes(row, threshold);
    // A detector that classifies abstains from the rows that it rejects.
    const answer = row.predicted !== undefined && {
      predicted: passed ? classCell(classifier.classes, row.predicted) : null,
      reason: passed ? null : (row.veto ?? 'weak evidence'),
    };
    return { score: row.score, passed, ...answer, ...row.measures, ...row.notes };
  }
  return predictionRows(predictions, dataset, classifier).map((row, index) => {
    const cells = mapValues(scores, (all, label) =>
      cellsOf(at(all, index), entry(thresholds, label)),
    );
    return { ...row, ...flattenKeys(cells) };
  });
}

/** By detector: the share of rows that pass, the accuracy among those, and the mean measures. */
export function decisionSummary({ predictions, scores }: Scored, thresholds: Thresholds): Summary {
  const byDetector = mapValues(scores, (rows, label): Summary => {
    const passed = rows.map((row) => passes(row, entry(thresholds, label)));
    const hits = predictions.flatMap(({ predicted, truth }, index) =>
      truth && passed[index]
        ? Number((at(rows, index).predicted ?? predicted) === truth.label)
        : [],
    );
    const meanMeasure = (key: string) =>
      meanOf(rows.map(({ measures = {} }) => entry(measures, key)));
    return {
      passRate: meanOf(passed.map(Number)),
      ...(hits.length > 0 && { accuracy: meanOf(hits) }),
      ...mapValues(at(rows, 0).measures ?? {}, (_, key) => meanMeasure(key)),
    };
  });
  return flattenKeys(byDetector);
}

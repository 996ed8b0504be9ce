import type { Dataset } from '@shiftwork/data';
import type { Row } from '@shiftwork/kit';
import type { Classifier, Prediction } from '@shiftwork/learning';
import { at, entry, flattenKeys, mapValues, meanOf, type Summary } from '@shiftwork/protocol';
import { predictionRows } from '../common/outputs';
import type { Judgement } from './detectors/detector';
import type { Findings } from './panel';

/** A row passes if its score reaches its method's threshold. By the method's label. */
export type Thresholds = Record<string, number>;

export function decisiveOf({ score, decisive = score }: Judgement): number {
  return decisive;
}

function passes(judgement: Judgement, threshold: number): boolean {
  return judgement.veto === undefined && decisiveOf(judgement) >= threshold;
}

/** A row for each of the data's, with each method's score, verdict and details in columns. */
export function verdictRows(
  classifier: Classifier,
  dataset: Dataset,
  { predictions, judgements }: Findings,
  thresholds: Thresholds,
): Row[] {
  return predictionRows(predictions, dataset, classifier).map((row, index) => {
    const cells = mapValues(judgements, (all, label) =>
      cellsOf(classifier, at(all, index), entry(thresholds, label)),
    );
    return { ...row, ...flattenKeys(cells) };
  });
}

function cellsOf({ classes }: Classifier, judgement: Judgement, threshold: number): Row {
  const { score, veto, predicted, measures, notes } = judgement;
  const isPassed = passes(judgement, threshold);
  // A method that classifies abstains from the rows that it rejects.
  const answer = predicted !== undefined && {
    predicted: isPassed ? nameOf(classes, predicted) : null,
    reason: isPassed ? null : (veto ?? 'weak evidence'),
  };
  return { score, passed: isPassed, ...answer, ...measures, ...notes };
}

function nameOf({ named, names }: Classifier['classes'], label: number) {
  return named ? at(names, label) : label;
}

/** By method: the share of rows that pass, the accuracy among those, and the mean measures. */
export function verdictSummary({ predictions, judgements }: Findings, thresholds: Thresholds) {
  const byMethod = mapValues(judgements, (all, label): Summary => {
    const isPassed = all.map((judgement) => passes(judgement, entry(thresholds, label)));
    const hits = all.flatMap((judgement, row) =>
      isPassed[row] ? (hitOf(at(predictions, row), judgement) ?? []) : [],
    );
    return {
      passRate: meanOf(isPassed.map(Number)),
      ...(hits.length > 0 && { accuracy: meanOf(hits) }),
      ...meanMeasures(all),
    };
  });
  return flattenKeys(byMethod);
}

function hitOf({ predicted, truth }: Prediction, judgement: Judgement): number | undefined {
  return truth && Number((judgement.predicted ?? predicted) === truth.label);
}

function meanMeasures(judgements: Judgement[]): Summary {
  return mapValues(at(judgements, 0).measures ?? {}, (_, key) =>
    meanOf(judgements.map(({ measures = {} }) => entry(measures, key))),
  );
}

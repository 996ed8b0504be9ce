import type { Classes, Dataset } from '@shiftwork/datasets';
import type { Weights } from '@shiftwork/engine';
import { fileOutput, type OutputDraft, type Row } from '@shiftwork/job-runtime';
import type { Summary } from '@shiftwork/spec';
import { flattenKeys, groupBy, InputError, meanOf, prefixKeys } from '@shiftwork/util';
import type { Prediction } from '../metrics/classification';
import type { Classifier } from '../models/classifier';
import { findDamagedWeight } from '../models/damage';
import type { Fitted } from '../training/fit';

/** No loss shows what the very last step did, so the weights themselves are checked. */
export function modelOutput(trained: Pick<Classifier, 'model' | 'toOnnx'>): OutputDraft {
  const damaged = findDamagedWeight(trained.model);
  if (damaged !== undefined) {
    throw new InputError(`"${damaged}" became NaN or infinite. Lower the learning rate.`);
  }
  return fileOutput('model', 'model.onnx', trained.toOnnx());
}

/** The cells that say where a row came from. */
export function placeOf(dataset: Dataset, position: number): { row: number; path?: string } {
  const { row, path } = dataset.originOf(position);
  return path === undefined ? { row } : { row, path };
}

/** A class as a table shows it: by its name, if it has one. */
export function classCell({ names, named }: Classes, label: number) {
  return named ? names[label] : label;
}

/** One row for each prediction. `row` is the row's number in its file. */
export function predictionRows(
  predictions: readonly Prediction[],
  dataset: Dataset,
  { classes }: Classifier,
): Row[] {
  const { domain } = dataset.columns;
  return predictions.map(({ predicted, confidence, truth }, position) => ({
    ...(domain && { domain: domain.names[domain.codes[position] ?? -1] }),
    ...placeOf(dataset, position),
    predicted: classCell(classes, predicted),
    confidence,
    ...(truth && { label: classCell(classes, truth.label) }),
  }));
}

/**
 * Writes what `fit` gave and, under the label `best`, its best epoch if it kept one. Gives their
 * summary.
 */
export async function writeFitted(
  fitted: Pick<Fitted, 'weights' | 'summary' | 'best'>,
  write: (weights: Weights, label?: string) => Promise<void>,
): Promise<Summary> {
  await write(fitted.weights);
  if (fitted.best) {
    await write(fitted.best.weights, 'best');
  }
  return summaryOf(fitted);
}

/** Of the last epoch, and under `best` of the one that was kept. */
export function summaryOf({ summary, best }: Pick<Fitted, 'summary' | 'best'>): Summary {
  return { ...summary, ...(best && prefixKeys('best', { ...best.summary, epoch: best.epoch })) };
}

/** Each key's mean over the summaries that have it. */
export function meanSummary(summaries: readonly Summary[]): Summary {
  const entries = summaries.flatMap((summary) => Object.entries(summary));
  const means = [...groupBy(entries, ([key]) => key)].map(
    ([key, own]) => [key, meanOf(own.map(([, value]) => value))] as const,
  );
  return Object.fromEntries(means);
}

/** The mean over the sets as `KEY`, and each set's own as `SET/KEY`. */
export function withMeans(bySet: Record<string, Summary>): Summary {
  return { ...meanSummary(Object.values(bySet)), ...flattenKeys(bySet) };
}

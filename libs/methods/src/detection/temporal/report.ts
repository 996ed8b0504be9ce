import { type Classes, type Dataset, labelsOf } from '@shiftwork/datasets';
import { jsonOutput, type Row, tableOutput } from '@shiftwork/job-runtime';
import { classCell, detectionMetrics, placeOf, rocChart, withMeans } from '@shiftwork/ml';
import type { Summary } from '@shiftwork/spec';
import { at, flattenKeys, mapValues, meanOf } from '@shiftwork/util';
import type { Job } from './kind';
import { load, type Period } from './load';
import type { Memory, Scored } from './monitor';
import { STATE_VERSION } from './state';

/** What one method learned and said in one period. */
interface MethodResult {
  memory: Memory;
  weights: Record<string, number>;
  reference: Scored;
  data: Scored;
  /** Of the data, where it has labels. */
  twins?: Scored;
  ood?: Scored;
}

export interface PeriodResult {
  /** Counted from 0, across the jobs that hand on a state. */
  number: number;
  methods: Record<string, MethodResult>;
}

/** Gives `period-N/METHOD/METRIC`, and the mean over the periods as `METHOD/METRIC`. */
export async function report(job: Job, results: readonly PeriodResult[]) {
  const { periods, encoder } = await job.once(load);
  const { classes } = encoder.classifier;
  const rows: Row[] = [];
  const summaries: Record<string, Summary> = {};
  for (const [index, result] of results.entries()) {
    const [period, label] = [at(periods, index), `period-${result.number}`];
    await job.output('scores', scoreTable(result, period, classes), label);
    const methods = mapValues(result.methods, ({ memory }) => memory.patterns?.references);
    const references = { version: STATE_VERSION, classes: classes.names, methods };
    await job.output('references', jsonOutput('references.json', references), label);
    if (period.ood) {
      const scores = mapValues(result.methods, ({ data, ood }) => ({
        id: data.score,
        ood: { [label]: ood?.score ?? [] },
      }));
      await job.output('roc', rocChart(scores, label), label);
    }
    rows.push(...periodRows(result, period));
    summaries[label] = summarizePeriod(result, period);
  }
  await job.output('periods', tableOutput(rows));
  return withMeans(summaries);
}

/** As `METHOD/METRIC`. */
export function summarizePeriod({ methods }: PeriodResult, { data }: Period): Summary {
  return flattenKeys(mapValues(methods, (result) => summarize(result, data.images)));
}

function summarize({ memory, weights, data, twins, ood }: MethodResult, images: Dataset): Summary {
  const accuracy = ({ predicted }: Scored) =>
    meanOf(labelsOf(images).map((label, row) => Number(label === predicted[row])));
  const detection = ood && detectionMetrics(data.score, ood.score);
  return {
    ...(detection && { auroc: detection.auroc, fpr95: detection.fpr95IdPositive }),
    passRate: passRateOf(data, memory),
    ...(ood && { oodPassRate: passRateOf(ood, memory) }),
    ...(twins && { accuracy: accuracy(data), corruptedAccuracy: accuracy(twins) }),
    ...weights,
  };
}

function passRateOf({ score }: Scored, { threshold }: Memory): number {
  return meanOf(score.map((one) => Number(one >= threshold)));
}

/** For each method, its summary with the details that would crowd one. */
function periodRows({ number, methods }: PeriodResult, period: Period): Row[] {
  return Object.entries(methods).map(([method, result]) => ({
    period: number,
    method,
    ...summarize(result, period.data.images),
    threshold: result.memory.threshold,
    referencePassRate: passRateOf(result.reference, result.memory),
    ...mapValues(result.data.parts, meanOf),
    ...(result.ood && detectionMetrics(result.data.score, result.ood.score)),
  }));
}

function scoreTable({ methods }: PeriodResult, period: Period, classes: Classes) {
  const rows = Object.entries(methods).flatMap(([method, result]) =>
    (['data', 'ood'] as const).flatMap((set) => {
      const [scored, images] = [result[set], period[set]?.images];
      const own = scored && images ? imageRows(scored, images, result.memory, classes) : [];
      return own.map((row) => ({ method, set, ...row }));
    }),
  );
  return tableOutput(rows);
}

function imageRows(
  scored: Scored,
  images: Dataset,
  { threshold }: Memory,
  classes: Classes,
): Row[] {
  const labels = images.columns.class && labelsOf(images);
  return scored.score.map((score, position) => ({
    ...placeOf(images, position),
    ...mapValues(scored.parts, (part) => at(part, position)),
    score,
    passed: score >= threshold,
    predicted: classCell(classes, at(scored.predicted, position)),
    ...(labels && { label: classCell(classes, at(labels, position)) }),
  }));
}

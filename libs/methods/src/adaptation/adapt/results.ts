import * as ops from '@shiftwork/engine';
import type { Value } from '@shiftwork/engine';
import * as ml from '@shiftwork/ml';
import type { Summary } from '@shiftwork/spec';
import { at, chunk, entry, mapValues, meanOf, memoize, sumOf } from '@shiftwork/util';
import { opinionLogits } from '../adapters/come';
import { predictionOf, type StepResult } from '../parts/adapter';
import { classShares } from '../parts/network';
import { rowsIn, type Timeline, type Visit } from './timeline';

const SMALLEST_SHARE = 1e-6;
const ROWS_TALLIED_TOGETHER = 10_000;

/** All that is kept of one method's step on one batch. */
export interface BatchRecord extends Pick<StepResult, 'curves' | 'summary' | 'mix' | 'reset'> {
  /** For each row: `predicted`, `confidence`, `loss`, `belief`, and the method's own. */
  columns: Record<string, Float64Array>;
  hasLearned: boolean;
  /** Left out for a step that included compiling. */
  milliseconds?: number;
}

/** How far one method has come. A checkpoint is a list of these. */
export interface MethodRun {
  method: string;
  state: unknown;
  entries: BatchRecord[];
}

/** Gives a function that takes a method's step on a batch, times it, and scores it. */
export function recorderOf(device: ops.Device, timeline: Timeline) {
  const describe = ml.jit(device, (logits: Value) => {
    const beliefs = ops.slice(ops.softmax(opinionLogits(logits)), 1, 0, logits.dimension(1));
    return {
      beliefs: ops.largest(beliefs, { axes: [1] }),
      logitNorm: ops.mean(ml.rowNorms(logits)),
    };
  });
  const compiled = new Set<string>();
  const trueMixOf = memoize((visit: Visit) =>
    classShares(
      rowsIn(visit).flatMap((row) => timeline.knownLabelOf(row) ?? []),
      timeline.classCount,
    ),
  );

  /** KL(the visit's true mix of classes, the estimate) */
  function mixDivergence(visit: Visit, estimate: number[]): number {
    const termOf = (share: number, label: number) =>
      share > 0 ? share * Math.log(share / Math.max(at(estimate, label), SMALLEST_SHARE)) : 0;
    return sumOf(trueMixOf(visit).map(termOf));
  }

  return async (method: string, index: number, step: () => Promise<StepResult>) => {
    const batch = at(timeline.batches, index);
    const started = performance.now();
    const result = await step();
    const found = await device.read({
      logits: predictionOf(result),
      ...describe(result.output.logits),
    });
    const shape = `${method} ${batch.end - batch.start}`;
    const milliseconds = compiled.has(shape) ? performance.now() - started : undefined;
    compiled.add(shape);

    const labels = rowsIn(batch).map((row) => timeline.knownLabelOf(row) ?? 0);
    const predictions = ml.toPredictions(found.logits, labels);
    const columns = {
      predicted: predictions.map(({ predicted }) => predicted),
      confidence: predictions.map(({ confidence }) => confidence),
      loss: predictions.map(({ truth }) => truth?.loss ?? NaN),
      belief: ops.numbersOf(found.beliefs),
      ...result.columns,
    };
    const { summary, reset, mix } = result;
    const record: BatchRecord = {
      columns: mapValues(columns, (each) => Float64Array.from(each)),
      hasLearned: result.gradients !== undefined,
      summary,
      reset,
      milliseconds,
    };
    if (timeline.isCurvePoint(index)) {
      record.mix = mix;
      record.curves = {
        confidence: meanOf(columns.confidence),
        logitNorm: ops.numberOf(found.logitNorm),
        ...(mix && timeline.labels && { mixDivergence: mixDivergence(batch.visit, mix) }),
        ...result.curves,
        ...summary,
      };
    }
    return record;
  };
}

/** What one method did over the whole stream. Rows are given by their numbers in the stream. */
export class MethodResult {
  readonly columns: Record<string, Float64Array>;
  private readonly milliseconds: Float32Array;

  constructor(
    readonly method: string,
    readonly entries: readonly BatchRecord[],
    private readonly timeline: Timeline,
  ) {
    this.columns = mapValues(at(entries, 0).columns, () => new Float64Array(timeline.rows));
    this.milliseconds = new Float32Array(timeline.rows);
    for (const [batch, { columns, milliseconds = NaN }] of entries.entries()) {
      const { start, end } = at(timeline.batches, batch);
      Object.entries(columns).forEach(([name, own]) => entry(this.columns, name).set(own, start));
      this.milliseconds.fill(milliseconds / (end - start), start, end);
    }
  }

  get resets(): number {
    return this.entries.filter(({ reset }) => reset).length;
  }

  /** The last third of the stream. */
  get finalRows(): number[] {
    const { rows } = this.timeline;
    return rowsIn({ start: Math.floor((2 * rows) / 3), end: rows });
  }

  valueAt(column: string, row: number): number {
    return at(entry(this.columns, column), row);
  }

  predictionAt(row: number): ml.Prediction {
    const label = this.timeline.knownLabelOf(row);
    return {
      predicted: this.valueAt('predicted', row),
      confidence: this.valueAt('confidence', row),
      truth: label === undefined ? undefined : { label, loss: this.valueAt('loss', row) },
    };
  }

  /** NaN where no row has a known class. */
  accuracyOn(rows: readonly number[], column = 'predicted'): number {
    const known = rows.filter((row) => this.timeline.knownLabelOf(row) !== undefined);
    return meanOf(known.map((row) => Number(this.isRight(row, column))));
  }

  scoresOn(rows: readonly number[]) {
    const tallies = chunk(rows, ROWS_TALLIED_TOGETHER).map((part) =>
      ml.tally(part.map((row) => this.predictionAt(row))),
    );
    const byConfidence = this.detectionOn(rows, 'confidence');
    const byBelief = this.detectionOn(rows, 'belief');
    return finiteOf({
      ...ml.scoresOf(ml.addTallies(tallies)),
      auroc: byConfidence?.auroc,
      fpr95: byConfidence?.fpr95IdPositive,
      beliefAuroc: byBelief?.auroc,
      beliefFpr95: byBelief?.fpr95IdPositive,
    });
  }

  millisecondsPerRow(rows: readonly number[]): number | null {
    const timed = rows.map((row) => at(this.milliseconds, row)).filter(Number.isFinite);
    return timed.length > 0 ? meanOf(timed) : null;
  }

  summarize(rows: readonly number[], source: MethodResult): Summary {
    const isChanged = (row: number) =>
      Number(this.valueAt('predicted', row) !== source.valueAt('predicted', row));
    return finiteOf({
      ...this.scoresOn(rows),
      finalAccuracy: this.accuracyOn(this.finalRows),
      changed: meanOf(rows.map(isChanged)),
      resets: this.resets,
      pseudoLabelAccuracy: this.columns.pseudoLabel && this.accuracyOn(rows, 'pseudoLabel'),
      mixDivergence: meanOf(this.entries.flatMap(({ curves }) => curves?.mixDivergence ?? [])),
      ...at(this.entries, -1).summary,
    });
  }

  private isRight(row: number, column = 'predicted'): boolean {
    return this.valueAt(column, row) === this.timeline.knownLabelOf(row);
  }

  /** How well a score tells right predictions from wrong ones and from outliers. */
  private detectionOn(rows: readonly number[], score: string) {
    const scoresWhere = (isRight: boolean) =>
      rows.filter((row) => this.isRight(row) === isRight).map((row) => this.valueAt(score, row));
    const [right, wrong] = [scoresWhere(true), scoresWhere(false)];
    const isMeasurable = [right, wrong].every(
      (all) => all.length > 0 && all.every(Number.isFinite),
    );
    return isMeasurable ? ml.detectionMetrics(right, wrong) : undefined;
  }
}

/** Leaves out what could not be measured. */
export function finiteOf(values: Record<string, number | undefined>): Summary {
  const entries = Object.entries(values);
  return Object.fromEntries(
    entries.filter((each): each is [string, number] => Number.isFinite(each[1])),
  );
}

import {
  addTallies,
  detectionMetrics,
  type Prediction,
  scoresOf,
  tally,
} from '@shiftwork/learning';
import { at, chunk, entry, mapValues, meanOf, type Summary } from '@shiftwork/protocol';
import type { Entry } from './recorder';
import { rowsIn, type Timeline } from './timeline';

const ROWS_TALLIED_TOGETHER = 10_000;

/** What one method did over the whole stream. Rows are given by their numbers in the stream. */
export class Outcome {
  readonly columns: Record<string, Float64Array>;
  private readonly milliseconds: Float32Array;

  constructor(
    readonly method: string,
    readonly entries: readonly Entry[],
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

  predictionAt(row: number): Prediction {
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
      tally(part.map((row) => this.predictionAt(row))),
    );
    const [byConfidence, byBelief] = [
      this.trustOn(rows, 'confidence'),
      this.trustOn(rows, 'belief'),
    ];
    return finiteOf({
      ...scoresOf(addTallies(tallies)),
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

  summarize(rows: readonly number[], source: Outcome): Summary {
    const isChanged = (row: number) =>
      Number(this.valueAt('predicted', row) !== source.valueAt('predicted', row));
    return finiteOf({
      ...this.scoresOn(rows),
      finalAccuracy: this.accuracyOn(this.finalRows),
      changed: meanOf(rows.map(isChanged)),
      resets: this.resets,
      pseudoLabelAccuracy: this.columns.pseudoLabel && this.accuracyOn(rows, 'pseudoLabel'),
      mixDivergence: meanOf(this.entries.flatMap(({ watched }) => watched?.mixDivergence ?? [])),
      ...at(this.entries, -1).standing,
    });
  }

  private isRight(row: number, column = 'predicted'): boolean {
    return this.valueAt(column, row) === this.timeline.knownLabelOf(row);
  }

  /** How well a score tells right predictions from wrong ones and from outliers. */
  private trustOn(rows: readonly number[], score: string) {
    const scoresWhere = (isRight: boolean) =>
      rows.filter((row) => this.isRight(row) === isRight).map((row) => this.valueAt(score, row));
    const [good, bad] = [scoresWhere(true), scoresWhere(false)];
    const isMeasurable = [good, bad].every((all) => all.length > 0 && all.every(Number.isFinite));
    return isMeasurable ? detectionMetrics(good, bad) : undefined;
  }
}

/** Leaves out what could not be measured. */
export function finiteOf(values: Record<string, number | undefined>): Summary {
  const entries = Object.entries(values);
  return Object.fromEntries(
    entries.filter((each): each is [string, number] => Number.isFinite(each[1])),
  );
}

import { chartOutput, type OutputDraft, type Row, tableOutput } from '@shiftwork/kit';
import type { Classifier } from '@shiftwork/learning';
import { at, chunk, groupBy, mapValues, range, type Summary } from '@shiftwork/protocol';
import { predictionRows } from '../../common/outputs';
import { finiteOf, type Outcome } from './outcome';
import { rowsIn, type Timeline } from './timeline';

export const MOST_PREDICTIONS = 1_000_000;
const MOST_CHART_POINTS = 100;
const LEAST_ROWS_IN_POINT = 200;

export function comparisonTable(
  outcomes: Outcome[],
  summaries: Summary[],
  { rows }: Timeline,
): OutputDraft {
  const all = range(rows);
  const table = outcomes.map((outcome, index) => {
    const { accuracy = NaN, nll, ece, finalAccuracy, changed, resets } = at(summaries, index);
    const gain = accuracy - (at(summaries, 0).accuracy ?? NaN);
    const scores = finiteOf({ accuracy, gain, finalAccuracy, nll, ece, changed, resets });
    return { method: outcome.method, ...scores, msPerRow: outcome.millisecondsPerRow(all) };
  });
  return tableOutput(table);
}

export function domainTable(outcomes: Outcome[], { rows, domains }: Timeline): OutputDraft {
  const groups = [...groupBy(range(rows), (row) => at(domains, row))];
  const table = groups.flatMap(([domain, own]) =>
    outcomes.map((outcome) => ({
      domain,
      method: outcome.method,
      rows: own.length,
      ...outcome.scoresOn(own),
      msPerRow: outcome.millisecondsPerRow(own),
    })),
  );
  return tableOutput(table);
}

export function visitTable(outcomes: Outcome[], { visits, domains }: Timeline): OutputDraft {
  const table = visits.map((visit, index) => {
    const rows = rowsIn(visit);
    const names = new Set(domains.slice(visit.start, visit.end));
    const domain = names.size === 1 ? at(domains, visit.start) : `${names.size} domains`;
    return outcomes.map((outcome) => ({
      visit: index + 1,
      domain,
      method: outcome.method,
      ...finiteOf({ rows: rows.length, accuracy: outcome.accuracyOn(rows) }),
    }));
  });
  return tableOutput(table.flat());
}

export function accuracyChart(outcomes: Outcome[], { batches, rows }: Timeline): OutputDraft {
  const points = Math.min(Math.ceil(rows / LEAST_ROWS_IN_POINT), MOST_CHART_POINTS);
  const windows = chunk(range(batches.length), Math.ceil(batches.length / points));
  const table = outcomes.flatMap((outcome) =>
    windows.map((window) => {
      const own = window.flatMap((batch) => rowsIn(at(batches, batch)));
      const resets = window.filter((batch) => at(outcome.entries, batch).reset).length;
      const point = { rows: at(own, -1) + 1, accuracy: outcome.accuracyOn(own), resets };
      return { method: outcome.method, ...finiteOf(point) };
    }),
  );
  const axes = { x: 'rows', y: 'accuracy', color: 'method', events: 'resets' };
  return chartOutput(table, { title: 'Accuracy over time', mark: 'line', ...axes });
}

export function resetTable(outcomes: Outcome[], { batches }: Timeline): OutputDraft {
  const table = outcomes.flatMap(({ method, entries }) =>
    entries.flatMap(({ reset }, batch) =>
      reset ? [{ method, batch: batch + 1, rows: at(batches, batch).end, ...reset }] : [],
    ),
  );
  return tableOutput(table);
}

export function streamTable({ domains, labels = [] }: Timeline, { classes }: Classifier) {
  const classNames = labels.map((label) => classes.names[label] ?? 'outliers');
  return tableOutput([...describeRuns('domain', domains), ...describeRuns('class', classNames)]);
}

function describeRuns(axis: string, names: string[]): Row[] {
  const groups = groupBy(range(names.length), (row) => at(names, row));
  return [...groups].map(([name, rows]) => {
    const runs = rows.filter((row) => names[row - 1] !== name).length;
    const share = rows.length / names.length;
    return { axis, name, rows: rows.length, share, meanRun: rows.length / runs };
  });
}

/** Rows that the stream has shown before, in the same domain. */
export function countRepeats({ visits, domains, rows }: Timeline): number {
  const seen = new Map<string, Set<number>>();
  for (const visit of visits) {
    for (const row of rowsIn(visit)) {
      const origin = visit.data.originOf(row - visit.start);
      const key = `${origin.file} ${at(domains, row)}`;
      seen.set(key, (seen.get(key) ?? new Set<number>()).add(origin.row));
    }
  }
  return [...seen.values()].reduce((left, { size }) => left - size, rows);
}

export function predictionTable(outcome: Outcome, timeline: Timeline, classifier: Classifier) {
  const { predicted: _predicted, confidence: _confidence, loss: _loss, ...more } = outcome.columns;
  const { classes } = classifier;
  const cellOf = (value: number, column: string) =>
    column === 'pseudoLabel' && classes.named ? classes.names[value] : value;
  const table = timeline.visits.flatMap(({ data, start, end }) => {
    const rows = rowsIn({ start, end: Math.min(end, MOST_PREDICTIONS) });
    const predictions = rows.map((row) => outcome.predictionAt(row));
    return predictionRows(predictions, data, classifier).map((known, offset) => ({
      ...known,
      ...mapValues(more, (values, column) => cellOf(at(values, start + offset), column)),
    }));
  });
  return tableOutput(table);
}

export function confusionTable(outcome: Outcome, timeline: Timeline, { classes }: Classifier) {
  const byLabel = groupBy(range(timeline.rows), (row) => timeline.knownLabelOf(row));
  const table = classes.names.flatMap((label, index) => {
    const byPrediction = groupBy(byLabel.get(index) ?? [], (row) =>
      outcome.valueAt('predicted', row),
    );
    return classes.names.flatMap((predicted, other) => {
      const rows = byPrediction.get(other)?.length;
      return rows ? [{ label, predicted, rows }] : [];
    });
  });
  return tableOutput(table);
}

export function mixChart({ entries }: Outcome, { classes }: Classifier): OutputDraft | undefined {
  const mixes = entries.flatMap(({ mix }, index) => (mix ? [{ batch: index + 1, mix }] : []));
  const stride = Math.ceil(mixes.length / MOST_CHART_POINTS);
  const table = mixes
    .filter((_, index) => index % stride === 0)
    .flatMap(({ batch, mix }) =>
      mix.map((share, label) => ({ batch, class: classes.names[label], share })),
    );
  const axes = { x: 'batch', y: 'class', color: 'share' };
  const chart = chartOutput(table, { title: 'Estimated mix of classes', mark: 'heatmap', ...axes });
  return mixes.length > 0 ? chart : undefined;
}

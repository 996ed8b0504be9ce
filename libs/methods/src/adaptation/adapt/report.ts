import { chartOutput, type OutputDraft, type Row, tableOutput } from '@shiftwork/job-runtime';
import { classCell, type Classifier, indicesByValue, predictionRows } from '@shiftwork/ml';
import type { Summary } from '@shiftwork/spec';
import { at, chunk, groupBy, mapValues, prefixKeys, range } from '@shiftwork/util';
import type { Job } from './kind';
import type { Loaded } from './load';
import { finiteOf, type MethodResult } from './results';
import { rowsIn, type Timeline } from './timeline';

export const MOST_PREDICTIONS = 1_000_000;
const MOST_CHART_POINTS = 100;
const LEAST_ROWS_IN_POINT = 200;

/** Writes what compares the methods, of which the first is the source, and gives the summary. */
export async function writeComparison(
  job: Job,
  { timeline, classifier }: Loaded,
  results: MethodResult[],
) {
  const scores = results.map((result) => result.summarize(range(timeline.rows), at(results, 0)));
  await job.output('comparison', comparisonTable(results, scores, timeline));
  await job.output('domains', domainTable(results, timeline));
  await job.output('stream', streamTable(timeline, classifier));
  if (timeline.labels) {
    await job.output('timeline', accuracyChart(results, timeline));
    await job.output('visits', visitTable(results, timeline));
  }
  if (results.some(({ resets }) => resets > 0)) {
    await job.output('resets', resetTable(results, timeline));
  }
  const summary: Summary = { rows: timeline.rows, repeatedRows: countRepeats(timeline) };
  const byMethod = results.map(({ method }, index) => prefixKeys(method, at(scores, index)));
  return Object.assign(summary, ...byMethod) as Summary;
}

export async function writeMethod(
  job: Job,
  { timeline, classifier }: Loaded,
  result: MethodResult,
) {
  const { method } = result;
  await job.output('predictions', predictionTable(result, timeline, classifier), method);
  if (timeline.labels) {
    await job.output('confusion', confusionTable(result, timeline, classifier), method);
  }
  const mix = mixChart(result, classifier);
  if (mix) {
    await job.output('mix', mix, method);
  }
}

function comparisonTable(
  results: MethodResult[],
  summaries: Summary[],
  { rows }: Timeline,
): OutputDraft {
  const all = range(rows);
  const table = results.map((result, index) => {
    const { accuracy = NaN, nll, ece, finalAccuracy, changed, resets } = at(summaries, index);
    const gain = accuracy - (at(summaries, 0).accuracy ?? NaN);
    const scores = finiteOf({ accuracy, gain, finalAccuracy, nll, ece, changed, resets });
    return { method: result.method, ...scores, msPerRow: result.millisecondsPerRow(all) };
  });
  return tableOutput(table);
}

function domainTable(results: MethodResult[], { domains }: Timeline): OutputDraft {
  const table = [...indicesByValue(domains)].flatMap(([domain, own]) =>
    results.map((result) => ({
      domain,
      method: result.method,
      rows: own.length,
      ...result.scoresOn(own),
      msPerRow: result.millisecondsPerRow(own),
    })),
  );
  return tableOutput(table);
}

function visitTable(results: MethodResult[], { visits, domains }: Timeline): OutputDraft {
  const table = visits.map((visit, index) => {
    const rows = rowsIn(visit);
    const names = new Set(domains.slice(visit.start, visit.end));
    const domain = names.size === 1 ? at(domains, visit.start) : `${names.size} domains`;
    return results.map((result) => ({
      visit: index + 1,
      domain,
      method: result.method,
      ...finiteOf({ rows: rows.length, accuracy: result.accuracyOn(rows) }),
    }));
  });
  return tableOutput(table.flat());
}

function accuracyChart(results: MethodResult[], { batches, rows }: Timeline): OutputDraft {
  const points = Math.min(Math.ceil(rows / LEAST_ROWS_IN_POINT), MOST_CHART_POINTS);
  const windows = chunk(range(batches.length), Math.ceil(batches.length / points));
  const table = results.flatMap((result) =>
    windows.map((window) => {
      const own = window.flatMap((batch) => rowsIn(at(batches, batch)));
      const resets = window.filter((batch) => at(result.entries, batch).reset).length;
      const point = { rows: at(own, -1) + 1, accuracy: result.accuracyOn(own), resets };
      return { method: result.method, ...finiteOf(point) };
    }),
  );
  const axes = { x: 'rows', y: 'accuracy', color: 'method', events: 'resets' };
  return chartOutput(table, { title: 'Accuracy over time', mark: 'line', ...axes });
}

function resetTable(results: MethodResult[], { batches }: Timeline): OutputDraft {
  const table = results.flatMap(({ method, entries }) =>
    entries.flatMap(({ reset }, batch) =>
      reset ? [{ method, batch: batch + 1, rows: at(batches, batch).end, ...reset }] : [],
    ),
  );
  return tableOutput(table);
}

function streamTable({ domains, labels = [] }: Timeline, { classes }: Classifier) {
  const classNames = labels.map((label) => classes.names[label] ?? 'outliers');
  return tableOutput([...describeRuns('domain', domains), ...describeRuns('class', classNames)]);
}

function describeRuns(axis: string, names: string[]): Row[] {
  return [...indicesByValue(names)].map(([name, rows]) => {
    const runs = rows.filter((row) => names[row - 1] !== name).length;
    const share = rows.length / names.length;
    return { axis, name, rows: rows.length, share, meanRun: rows.length / runs };
  });
}

/** Rows that the stream has shown before, in the same domain. */
function countRepeats({ visits, domains, rows }: Timeline): number {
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

function predictionTable(result: MethodResult, timeline: Timeline, classifier: Classifier) {
  const { predicted: _predicted, confidence: _confidence, loss: _loss, ...more } = result.columns;
  const { classes } = classifier;
  const cellOf = (value: number, column: string) =>
    column === 'pseudoLabel' ? classCell(classes, value) : value;
  const table = timeline.visits.flatMap(({ data, start, end }) => {
    const rows = rowsIn({ start, end: Math.min(end, MOST_PREDICTIONS) });
    const predictions = rows.map((row) => result.predictionAt(row));
    return predictionRows(predictions, data, classifier).map((known, offset) => ({
      ...known,
      ...mapValues(more, (values, column) => cellOf(at(values, start + offset), column)),
    }));
  });
  return tableOutput(table);
}

function confusionTable(result: MethodResult, timeline: Timeline, { classes }: Classifier) {
  const byLabel = groupBy(range(timeline.rows), (row) => timeline.knownLabelOf(row));
  const table = classes.names.flatMap((label, index) => {
    const byPrediction = groupBy(byLabel.get(index) ?? [], (row) =>
      result.valueAt('predicted', row),
    );
    return classes.names.flatMap((predicted, other) => {
      const rows = byPrediction.get(other)?.length;
      return rows ? [{ label, predicted, rows }] : [];
    });
  });
  return tableOutput(table);
}

function mixChart({ entries }: MethodResult, { classes }: Classifier): OutputDraft | undefined {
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

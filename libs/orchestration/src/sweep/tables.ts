import {
  type Cell,
  type ControllerContext,
  groupBy,
  lookUp,
  meanOf,
  type Summary,
  type Table,
} from '@shiftwork/protocol';
import { estimate } from '@shiftwork/search';
import type { SweepSpec } from './params';
import { byRank, Study } from './study';
import type { Trial } from './trial';

const MOST_PREVIEWED = 1000;
const MOST_METRICS = 50;
const OBJECTIVE_COLUMNS = ['objective', 'deviation', 'low', 'high'];

/** The trials that are known before any has run. An adaptive search knows only its first. */
export function previewTrials(spec: SweepSpec, context: ControllerContext): Table {
  const study = new Study(spec);
  const { search } = spec.params;
  const known = Math.min(search.name === 'tpe' ? search.startup : Infinity, MOST_PREVIEWED);
  const rows: Cell[][] = [];
  for (let trial = study.openTrial(); trial && rows.length < known; trial = study.openTrial()) {
    rows.push([trial.number, ...pointCells(study, trial, context)]);
  }
  return { version: 1, columns: ['trial', ...study.space.names], rows };
}

export function tabulateTrials(study: Study, context: ControllerContext): Table {
  const { objective } = study.spec.params;
  const trials = study.trials.toSorted(byRank);
  const summaries = trials.map(meanSummary);
  const metrics = [...new Set(summaries.flatMap(Object.keys))].slice(0, MOST_METRICS);
  const rows = trials.map((trial, index) => [
    trial.number,
    trial.status,
    ...pointCells(study, trial, context),
    ...(objective ? objectiveCells(trial) : []),
    objective ? trial.values.length : trial.succeeded.length,
    ...metrics.map((metric) => lookUp(summaries[index] ?? {}, metric) ?? null),
    trial.created.map(({ id }) => id).join(' '),
    trial.reason ?? null,
  ]);
  const columns = [
    ...['trial', 'status', ...study.space.names],
    ...(objective ? OBJECTIVE_COLUMNS : []),
    ...['finished', ...metrics, 'jobs', 'reason'],
  ];
  return { version: 1, columns, rows };
}

/** Each metric's mean over the seeds that succeeded. */
export function meanSummary({ succeeded }: Trial): Summary {
  const entries = succeeded.flatMap(({ summary }) => Object.entries(summary));
  const byMetric = [...groupBy(entries, ([metric]) => metric)];
  return Object.fromEntries(
    byMetric.map(([metric, own]) => [metric, meanOf(own.map(([, value]) => value))]),
  );
}

function objectiveCells({ values }: Trial): Cell[] {
  if (values.length === 0) {
    return OBJECTIVE_COLUMNS.map(() => null);
  }
  const { mean, deviation = null, interval = [null, null] } = estimate(values);
  return [mean, deviation, ...interval];
}

/** A file is shown by its name, which says more than its hash. */
function pointCells({ space }: Study, { position }: Trial, { filenames = {} }: ControllerContext) {
  const named = (_: string, value: unknown) =>
    typeof value === 'string' ? (lookUp(filenames, value) ?? value) : value;
  return Object.values(space.pointAt(position)).map((value) =>
    typeof value === 'object' && value !== null
      ? JSON.stringify(value, named)
      : (named('', value) as Cell),
  );
}

import { chartOutput, type OutputDraft, tableOutput } from '@shiftwork/job-runtime';
import type { Summary } from '@shiftwork/spec';
import { at, entry, InputError, mapValues, prefixKeys, range } from '@shiftwork/util';
import { type AuprRule, detectionMetrics, type RocPoint, rocPoints } from '../metrics/detection';
import { withMeans } from './outputs';

const HISTOGRAM_BINS = 40;
/** A ROC curve keeps one point for each such stretch of its length. */
const ROC_STEP = 0.01;

/** One method's scores, which are higher for in-distribution (ID) rows. */
export interface MethodScores {
  id: ArrayLike<number>;
  /** By OOD set. A lone set may have the empty name. */
  ood: Record<string, ArrayLike<number>>;
  /** By OOD set, for a method whose score of an ID row depends on the rows around it. */
  idBeside?: Record<string, ArrayLike<number>>;
}

/** By the method's label. Every method has scored the same OOD sets. */
type ScoresByMethod = Record<string, MethodScores>;

/** What `reportComparison` writes, for a kind to spread into its own outputs. */
export const comparisonOutputs = {
  detection: { type: 'table', description: 'The detection metrics of each method and OOD set.' },
  roc: { type: 'chart', description: "For each OOD set, every method's ROC curve." },
  histogram: { type: 'chart', description: "For each method, every set's scores." },
} as const;

interface Job {
  output(name: keyof typeof comparisonOutputs, draft: OutputDraft, label?: string): Promise<void>;
}

/** Writes `detection`, `SET/roc` and `METHOD/histogram`, and gives `comparisonSummary`. */
export async function reportComparison(job: Job, scores: ScoresByMethod, aupr?: AuprRule) {
  const summary = comparisonSummary(scores, aupr);
  await job.output('detection', detectionTable(scores, aupr));
  for (const set of Object.keys(at(Object.values(scores), 0).ood)) {
    await job.output('roc', rocChart(scores, set), set);
  }
  for (const [method, own] of Object.entries(scores)) {
    await job.output('histogram', histogramChart(method, own), method);
  }
  return summary;
}

/** `SET/METHOD/METRIC`, and the mean over the sets as `METHOD/METRIC`. */
export function comparisonSummary(scores: ScoresByMethod, aupr?: AuprRule): Summary {
  const summary: Summary = {};
  for (const [method, own] of Object.entries(scores)) {
    requireFinite(method, own);
    const bySet = mapValues(own.ood, (_, set): Summary => {
      const metrics = detectionMetrics(...sidesOf(own, set), aupr);
      return prefixKeys(method, { ...metrics, fpr95: metrics.fpr95IdPositive });
    });
    Object.assign(summary, withMeans(bySet));
  }
  return summary;
}

function sidesOf({ id, ood, idBeside }: MethodScores, set: string) {
  return [idBeside ? entry(idBeside, set) : id, entry(ood, set)] as const;
}

function requireFinite(method: string, scores: MethodScores): void {
  const damaged = seriesOf(scores).find(({ values }) => !values.every(Number.isFinite));
  if (damaged) {
    throw new InputError(
      `"${method}" gave NaN or an infinite score on the ${damaged.set} rows. ` +
        "Check the model's weights, and that the data is scaled as the model expects.",
    );
  }
}

/** With the sets' sizes, on which the chance level of AUPR depends. */
function detectionTable(scores: ScoresByMethod, aupr?: AuprRule): OutputDraft {
  const rows = Object.entries(scores).flatMap(([method, own]) =>
    Object.keys(own.ood).map((set) => {
      const [id, ood] = sidesOf(own, set);
      const metrics = detectionMetrics(id, ood, aupr);
      const sizes = { familiarRows: id.length, oodRows: ood.length };
      return { method, ...(set !== '' && { set }), ...metrics, ...sizes };
    }),
  );
  return tableOutput(rows);
}

export function rocChart(scores: ScoresByMethod, set: string): OutputDraft {
  const points = Object.entries(scores).flatMap(([method, own]) =>
    thinned(rocPoints(...sidesOf(own, set))).map((point) => ({ method, ...point })),
  );
  const title = set === '' ? 'ROC' : `ROC against ${set}`;
  const axes = { x: 'fpr', y: 'tpr', color: 'method', diagonal: true };
  return chartOutput(points, { title, mark: 'line', ...axes });
}

/** Keeps both ends of every long step, so that the corners of tied scores stay. */
function thinned(points: RocPoint[]): RocPoint[] {
  const stretches = points.map(({ fpr, tpr }) => Math.floor((fpr + tpr) / ROC_STEP));
  return points.filter((_, index) => {
    const [before = -1, own, after] = [index - 1, index, index + 1].map((near) => stretches[near]);
    return own !== before || after === undefined || after > before + 1;
  });
}

function histogramChart(method: string, scores: MethodScores): OutputDraft {
  const series = seriesOf(scores);
  const pooled = Float64Array.from(series.flatMap(({ values }) => values)).sort();
  const lowest = at(pooled, 0);
  const width = (at(pooled, -1) - lowest) / HISTOGRAM_BINS;
  const binOf = (score: number) =>
    width === 0 ? 0 : Math.min(Math.floor((score - lowest) / width), HISTOGRAM_BINS - 1);
  const points = series.flatMap(({ set, values }) => {
    const bins = values.map(binOf);
    return range(width === 0 ? 1 : HISTOGRAM_BINS).map((bin) => ({
      set,
      score: lowest + (bin + 0.5) * width,
      share: bins.filter((own) => own === bin).length / bins.length,
    }));
  });
  const axes = { x: 'score', y: 'share', color: 'set' };
  return chartOutput(points, { title: `Scores of ${method}`, mark: 'line', ...axes });
}

function seriesOf({ id, ood }: MethodScores) {
  const sets = [['familiar', id] as const, ...Object.entries(ood)];
  return sets.map(([set, values]) => ({ set: set || 'ood', values: Array.from(values) }));
}

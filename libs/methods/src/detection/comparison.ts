import { chartOutput, type OutputDraft, tableOutput } from '@shiftwork/kit';
import { type AuprRule, detectionMetrics, type RocPoint, rocPoints } from '@shiftwork/learning';
import {
  at,
  entry,
  flattenKeys,
  InputError,
  mapValues,
  prefixKeys,
  range,
  type Summary,
} from '@shiftwork/protocol';
import { meanSummary } from '../common/mean-summary';

const HISTOGRAM_BINS = 40;
/** A ROC curve keeps one point for each such stretch of its length. */
const ROC_STEP = 0.01;

/** One method's scores, which are higher for familiar rows. */
export interface MethodScores {
  familiar: ArrayLike<number>;
  /** By OOD set. A lone set may have the empty name. */
  unfamiliar: Record<string, ArrayLike<number>>;
  /** By OOD set, for a method whose score of a familiar row depends on the rows around it. */
  familiarBeside?: Record<string, ArrayLike<number>>;
}

/** By the method's label. Every method has scored the same OOD sets. */
export type ScoresByMethod = Record<string, MethodScores>;

/** What `reportComparison` writes, for a kind to spread into its own outputs. */
export const comparisonOutputs = {
  detection: { type: 'table', description: 'The detection metrics of each method and OOD set.' },
  roc: { type: 'chart', description: "For each OOD set, every method's ROC curve." },
  histogram: { type: 'chart', description: "For each method, every set's scores." },
} as const;

interface Outlet {
  output(name: keyof typeof comparisonOutputs, draft: OutputDraft, label?: string): Promise<void>;
}

/** Writes `detection`, `SET/roc` and `METHOD/histogram`, and gives `comparisonSummary`. */
export async function reportComparison(job: Outlet, scores: ScoresByMethod, aupr?: AuprRule) {
  const summary = comparisonSummary(scores, aupr);
  await job.output('detection', comparisonTable(scores, aupr));
  for (const set of Object.keys(at(Object.values(scores), 0).unfamiliar)) {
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
    const bySet = mapValues(own.unfamiliar, (_, set): Summary => {
      const metrics = detectionMetrics(...sidesOf(own, set), aupr);
      return prefixKeys(method, { ...metrics, fpr95: metrics.fpr95IdPositive });
    });
    Object.assign(summary, meanSummary(Object.values(bySet)), flattenKeys(bySet));
  }
  return summary;
}

function sidesOf({ familiar, unfamiliar, familiarBeside }: MethodScores, set: string) {
  return [familiarBeside ? entry(familiarBeside, set) : familiar, entry(unfamiliar, set)] as const;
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
export function comparisonTable(scores: ScoresByMethod, aupr?: AuprRule): OutputDraft {
  const rows = Object.entries(scores).flatMap(([method, own]) =>
    Object.keys(own.unfamiliar).map((set) => {
      const [familiar, unfamiliar] = sidesOf(own, set);
      const metrics = detectionMetrics(familiar, unfamiliar, aupr);
      const sizes = { familiarRows: familiar.length, oodRows: unfamiliar.length };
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

export function histogramChart(method: string, scores: MethodScores): OutputDraft {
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

function seriesOf({ familiar, unfamiliar }: MethodScores) {
  const sets = [['familiar', familiar] as const, ...Object.entries(unfamiliar)];
  return sets.map(([set, values]) => ({ set: set || 'ood', values: Array.from(values) }));
}

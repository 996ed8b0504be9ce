import type { Parameter } from '@shiftwork/engine';
import { chartOutput, type OutputDraft, tableOutput } from '@shiftwork/kit';
import { addTallies, type Scores, scoresOf, type Tally } from '@shiftwork/learning';
import { at, entry, groupBy, mapValues, meanOf } from '@shiftwork/protocol';

export interface ClientResult {
  name: string;
  corruption: string | null;
  /** By method. */
  tallies: Record<string, Tally>;
}

/** One of a baseline's listed settings, as it did on the sources. */
export interface Trial extends Scores {
  method: string;
  setting: string;
  chosen: boolean;
}

/** Each method's scores over all rows, so that a client counts by its size. */
export function overallScores(results: readonly ClientResult[]): Record<string, Scores> {
  return mapValues(at(results, 0).tallies, (_, method) =>
    scoresOf(addTallies(results.map(({ tallies }) => entry(tallies, method)))),
  );
}

export function comparisonTable(scores: Record<string, Scores>, trials: Trial[]): OutputDraft {
  const unadapted = entry(scores, 'source').accuracy;
  const rows = Object.entries(scores).map(([method, { accuracy, nll, ece }]) => {
    const { setting } = trials.find((trial) => trial.method === method && trial.chosen) ?? {};
    return { method, accuracy, gain: accuracy - unadapted, nll, ece, ...(setting && { setting }) };
  });
  return tableOutput(rows);
}

export function trialTable(trials: Trial[]): OutputDraft {
  return tableOutput(trials.map((trial) => ({ ...trial })));
}

export function clientTable(results: readonly ClientResult[]): OutputDraft {
  const rows = results.map(({ name, corruption, tallies }) => ({
    client: name,
    ...(corruption && { corruption }),
    rows: entry(tallies, 'source').rows,
    ...mapValues(tallies, (counted) => scoresOf(counted).accuracy),
  }));
  return tableOutput(rows);
}

export function gainsByClient(results: readonly ClientResult[]): OutputDraft {
  const rows = results.flatMap(({ name: client, tallies }) => {
    const accuracyOf = (method: string) => scoresOf(entry(tallies, method)).accuracy;
    return Object.keys(tallies)
      .filter((method) => method !== 'source')
      .map((method) => ({ client, method, gain: accuracyOf(method) - accuracyOf('source') }));
  });
  const title = 'Gain in accuracy';
  return chartOutput(rows, { title, mark: 'heatmap', x: 'client', y: 'method', color: 'gain' });
}

function rateRows(modules: readonly Parameter[], rates: ArrayLike<number>) {
  return modules.map(({ layer, role }, index) => ({ layer, type: role, rate: at(rates, index) }));
}

export function ratesByLayer(modules: readonly Parameter[], rates: ArrayLike<number>): OutputDraft {
  const look = { title: 'Rates', mark: 'heatmap', x: 'layer', y: 'type', color: 'rate' } as const;
  return chartOutput(rateRows(modules, rates), look);
}

export function ratesByType(modules: readonly Parameter[], rates: ArrayLike<number>): OutputDraft {
  const groups = groupBy(rateRows(modules, rates), ({ type }) => type);
  const rows = [...groups].map(([type, members]) => {
    const own = members.map(({ rate }) => rate);
    return {
      type,
      tensors: own.length,
      mean: meanOf(own),
      min: Math.min(...own),
      max: Math.max(...own),
    };
  });
  return tableOutput(rows);
}

import type { Parameter } from '@shiftwork/engine';
import { chartOutput, jsonOutput, type OutputDraft, tableOutput } from '@shiftwork/job-runtime';
import { addTallies, type Scores, scoresOf, type Tally } from '@shiftwork/ml';
import { at, entry, flattenKeys, groupBy, mapValues, meanOf } from '@shiftwork/util';
import type { Job } from './kind';
import { load } from './load';
import { toRatesFile } from './rates-file';

export interface ClientResult {
  name: string;
  corruption: string | null;
  /** By method. */
  tallies: Record<string, Tally>;
}

/** One of a baseline's listed settings, as it did on the sources. */
export interface SettingScores extends Scores {
  method: string;
  setting: string;
  chosen: boolean;
}

export async function writeRates(job: Job, rates: Float32Array): Promise<void> {
  const { modules, norms } = await job.once(load);
  const { variant, batchSize } = job.params;
  const { sha256: model } = await job.files.open(job.inputs.model.from);
  const file = toRatesFile(modules, rates, { model, variant, batchSize, norms });
  await job.output('rates', jsonOutput('rates.json', file));
  await job.output('ratesByLayer', ratesByLayer(modules, rates));
  await job.output('ratesByType', ratesByType(modules, rates));
}

/** Writes the tables and the chart, and gives the summary. */
export async function writeComparison(
  job: Job,
  results: ClientResult[],
  settings: SettingScores[],
) {
  const scores = overallScores(results);
  await job.output('comparison', comparisonTable(scores, settings));
  await job.output('clients', clientTable(results));
  await job.output('gains', gainsByClient(results));
  if (settings.length > 0) {
    await job.output('settings', tableOutput(settings.map((each) => ({ ...each }))));
  }
  return flattenKeys(scores);
}

/** Each method's scores over all rows, so that a client counts by its size. */
function overallScores(results: readonly ClientResult[]): Record<string, Scores> {
  return mapValues(at(results, 0).tallies, (_, method) =>
    scoresOf(addTallies(results.map(({ tallies }) => entry(tallies, method)))),
  );
}

function comparisonTable(scores: Record<string, Scores>, settings: SettingScores[]): OutputDraft {
  const unadapted = entry(scores, 'source').accuracy;
  const rows = Object.entries(scores).map(([method, { accuracy, nll, ece }]) => {
    const { setting } = settings.find((each) => each.method === method && each.chosen) ?? {};
    return { method, accuracy, gain: accuracy - unadapted, nll, ece, ...(setting && { setting }) };
  });
  return tableOutput(rows);
}

function clientTable(results: readonly ClientResult[]): OutputDraft {
  const rows = results.map(({ name, corruption, tallies }) => ({
    client: name,
    ...(corruption && { corruption }),
    rows: entry(tallies, 'source').rows,
    ...mapValues(tallies, (counted) => scoresOf(counted).accuracy),
  }));
  return tableOutput(rows);
}

function gainsByClient(results: readonly ClientResult[]): OutputDraft {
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

function ratesByLayer(modules: readonly Parameter[], rates: ArrayLike<number>): OutputDraft {
  const look = { title: 'Rates', mark: 'heatmap', x: 'layer', y: 'type', color: 'rate' } as const;
  return chartOutput(rateRows(modules, rates), look);
}

function ratesByType(modules: readonly Parameter[], rates: ArrayLike<number>): OutputDraft {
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

import { type Dataset, labelsOf } from '@shiftwork/data';
import { tensor } from '@shiftwork/engine';
import { defineTask, type JobContext } from '@shiftwork/kit';
import {
  addTallies,
  batchRows,
  type Prediction,
  type Predictor,
  readInputs,
  scoresOf,
  type Tally,
  tally,
  toPredictions,
} from '@shiftwork/learning';
import { at, entry, flattenKeys, mapValues, range, type Summary } from '@shiftwork/protocol';
import { begin } from '../../adaptation/adapter';
import type { AtpKind } from './kind';
import { load, MOST_CLIENTS_READ } from './load';
import {
  type ClientResult,
  clientTable,
  comparisonTable,
  gainsByClient,
  overallScores,
  type Trial,
  trialTable,
} from './reports';

type Job = JobContext<AtpKind>;

interface Choices {
  rates: Float32Array;
  /** For each baseline that has several settings, the one to test. */
  settings: Record<string, number>;
}

export const trySettings = defineTask({
  name: 'try-settings',
  setup: load,
  async run({ sources, baselines }, index: number, method: string, job) {
    const random = job.random('baselines', 'sources', index);
    const predictors = entry(baselines, method).map(({ adapter }) => begin(adapter, random));
    return tallyTogether(predictors, sources.at(index).data, job.params.batchSize);
  },
});

export const testClient = defineTask({
  name: 'test-client',
  setup: load,
  async run(loaded, index: number, { rates, settings }: Choices, job): Promise<ClientResult> {
    const { targets, baselines, personalizer, history } = loaded;
    history.reset();
    const { name, corruption = null, data } = targets.at(index);
    const random = job.random('baselines', 'targets', index);
    const predictors = {
      ...mapValues(baselines, (all, method) =>
        begin(at(all, entry(settings, method)).adapter, random),
      ),
      'atp-batch': personalizer.batchwise(tensor(rates)),
      'atp-online': personalizer.online(tensor(rates), history),
    };
    const tallies = await tallyTogether(Object.values(predictors), data, job.params.batchSize);
    const named = Object.keys(predictors).map(
      (method, place) => [method, at(tallies, place)] as const,
    );
    return { name, corruption, tallies: Object.fromEntries(named) };
  },
});

/** Each batch is read once and goes to every method, so ATP's two modes share its direction. */
async function tallyTogether(predictors: Predictor[], data: Dataset, batchSize: number) {
  const predictions = predictors.map((): Prediction[] => []);
  for (const rows of batchRows(data, batchSize)) {
    const inputs = await readInputs(data, rows);
    for (const [index, predict] of predictors.entries()) {
      at(predictions, index).push(...toPredictions(await predict(inputs), labelsOf(data, rows)));
    }
  }
  return predictions.map((own) => tally(own));
}

/** Scores each setting of a baseline on the sources alone. The most accurate is chosen. */
async function tryOnSources(job: Job, method: string): Promise<Trial[]> {
  const { sources, baselines } = await job.once(load);
  const clients = range(Math.min(sources.count, MOST_CLIENTS_READ));
  const byClient: Tally[][] = [];
  for await (const tallies of job.map(trySettings, clients, method)) {
    byClient.push(tallies);
    job.progress(byClient.length, clients.length, `source clients for ${method}`);
  }
  const trials = entry(baselines, method).map(({ picked }, index) => ({
    method,
    setting: picked.join(', '),
    ...scoresOf(addTallies(byClient.map((tallies) => at(tallies, index)))),
  }));
  const [best] = trials.toSorted(
    (one, other) => other.accuracy - one.accuracy || one.nll - other.nll,
  );
  return trials.map((trial) => ({ ...trial, chosen: trial === best }));
}

export async function compareOnTargets(job: Job, rates: Float32Array): Promise<Summary> {
  const { targets, baselines } = await job.once(load);
  if (targets.count === 0) {
    return {};
  }
  const trials: Trial[] = [];
  const settings = mapValues(baselines, () => 0);
  for (const [method, all] of Object.entries(baselines)) {
    if (at(all, 0).picked.length > 0) {
      const own = await tryOnSources(job, method);
      settings[method] = own.findIndex(({ chosen }) => chosen);
      trials.push(...own);
    }
  }

  const results: ClientResult[] = [];
  for await (const result of job.map(testClient, range(targets.count), { rates, settings })) {
    results.push(result);
    job.progress(results.length, targets.count, 'target clients');
  }
  const scores = overallScores(results);
  await job.output('comparison', comparisonTable(scores, trials));
  await job.output('clients', clientTable(results));
  await job.output('gains', gainsByClient(results));
  if (trials.length > 0) {
    await job.output('settings', trialTable(trials));
  }
  return flattenKeys(scores);
}

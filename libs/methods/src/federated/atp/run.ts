import { floatsOf, numberOf, tensor } from '@shiftwork/engine';
import { defineTask, implement, type JobContext, jsonOutput } from '@shiftwork/kit';
import { addToMeans, batchRows, NO_MEANS } from '@shiftwork/learning';
import { at, mapValues, meanOf, prefixKeys, range, type Summary } from '@shiftwork/protocol';
import { requireFiniteLoss } from '../../common/validation';
import { drawCohort } from '../cohort';
import { compareOnTargets, testClient, trySettings } from './compare';
import { type AtpKind, atpKind } from './kind';
import { load, warnOfOverlap } from './load';
import { toRatesFile } from './rates-file';
import { ratesByLayer, ratesByType } from './reports';

type Job = JobContext<AtpKind>;

interface Saved {
  round: number;
  rates: Float32Array;
  /** Of the last round. */
  training: Summary;
}

const refineRates = defineTask({
  name: 'refine-rates',
  setup: load,
  async run({ sources, directedBatches, refine }, index: number, start: Float32Array, { params }) {
    const { data } = sources.at(index);
    const passes = range(params.localEpochs).flatMap(() => batchRows(data, params.batchSize));
    let rates = tensor(start);
    let means = NO_MEANS;
    for (const rows of passes) {
      const refined = await refine({ rates, ...(await directedBatches.get(index, data, rows)) });
      rates = refined.rates;
      means = addToMeans(means, mapValues(refined.watched, numberOf), rows.length);
    }
    return { rates: floatsOf(rates), means };
  },
});

/** Each client of the cohort refines the rates, and the new rates are the plain mean of theirs. */
async function runRound(job: Job, sourceCount: number, { round, rates }: Saved): Promise<Saved> {
  const cohort = drawCohort(job, job.params.cohort, sourceCount, round);
  const refined: Float32Array[] = [];
  let means = NO_MEANS;
  for await (const update of job.map(refineRates, cohort, rates)) {
    refined.push(update.rates);
    means = addToMeans(means, update.means.values, update.means.weight);
  }
  const averaged = rates.map((_, module) => meanOf(refined.map((own) => at(own, module))));
  const hasDiverged = !averaged.every(Number.isFinite);
  requireFiniteLoss(hasDiverged ? NaN : means.values.loss, `in round ${round + 1}`);
  return { round: round + 1, rates: averaged, training: prefixKeys('train', means.values) };
}

async function learnRates(job: Job): Promise<Saved> {
  const { sources, modules } = await job.once(load);
  const start = { round: 0, rates: new Float32Array(modules.length), training: {} };
  let state = (await job.restore<Saved>()) ?? start;
  while (state.round < job.params.rounds) {
    state = await runRound(job, sources.count, state);
    job.report(state.round, state.training);
    job.progress(state.round, job.params.rounds, 'rounds');
    await job.checkpoint(state);
  }
  await job.checkpointNow(state);
  return state;
}

async function writeRates(job: Job, rates: Float32Array): Promise<void> {
  const { modules } = await job.once(load);
  const { variant, batchSize } = job.params;
  const { sha256: model } = await job.files.open(job.inputs.model.from);
  const file = toRatesFile(modules, rates, { model, variant, batchSize });
  await job.output('rates', jsonOutput('rates.json', file));
  await job.output('ratesByLayer', ratesByLayer(modules, rates));
  await job.output('ratesByType', ratesByType(modules, rates));
}

export const federatedAtp = implement(atpKind, {
  tasks: [refineRates, trySettings, testClient],
  async run(job) {
    await warnOfOverlap(job);
    const { rates, training } = await learnRates(job);
    await writeRates(job, rates);
    return { ...training, ...(await compareOnTargets(job, rates)) };
  },
});

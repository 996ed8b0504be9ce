import type { Weights } from '@shiftwork/engine';
import { defineTask, implement, type JobContext } from '@shiftwork/kit';
import {
  addToMeans,
  augmentations,
  batchRows,
  NO_MEANS,
  readBatch,
  WeightsMean,
} from '@shiftwork/learning';
import { prefixKeys, range, type Summary } from '@shiftwork/protocol';
import { modelOutput } from '../../common/outputs';
import { requireFiniteLoss, validatorOf } from '../../common/validation';
import { drawCohort } from '../cohort';
import { type FederatedTrainKind, federatedTrainKind } from './kind';
import { load } from './load';
import type { ServerState } from './strategies';

type Job = JobContext<FederatedTrainKind>;

interface Broadcast {
  round: number;
  weights: Weights;
}

interface Saved {
  round: number;
  server: ServerState;
  /** Of the last round in which any client reported. */
  training: Summary;
}

const trainLocally = defineTask({
  name: 'train-locally',
  setup: load,
  async run({ clients, trainer }, index: number, { round, weights }: Broadcast, task) {
    const { params } = task;
    const dataset = clients.at(index).data;
    const state = task.device.hold(trainer.start(weights));
    let means = NO_MEANS;
    for (const epoch of range(params.localEpochs)) {
      const random = task.random('local', round, index, epoch);
      const data = augmentations.create(params.augment, { dataset, random });
      for (const rows of batchRows(data, params.batchSize, params.shuffle ? random : undefined)) {
        const batch = { ...(await readBatch(data, rows)), anchor: weights };
        means = addToMeans(means, await trainer.step(state, batch), rows.length);
      }
    }
    return { weights: (await state.read()).weights, rows: dataset.length, means };
  },
});

function drawReporters(job: Job, clientCount: number, round: number): number[] {
  const cohort = drawCohort(job, job.params.cohort, clientCount, round);
  return cohort.filter((index) => !job.random('dropout', round, index).chance(job.params.dropout));
}

/** A round in which every client drops out changes nothing. */
async function runRound(job: Job, saved: Saved, average: WeightsMean): Promise<Saved> {
  const { clients, strategy } = await job.once(load);
  const { round, server } = saved;
  const reporters = drawReporters(job, clients.count, round);
  job.report(round + 1, { clients: reporters.length });
  if (reporters.length === 0) {
    return { ...saved, round: round + 1 };
  }

  average.reset();
  let means = NO_MEANS;
  for await (const update of job.map(trainLocally, reporters, { round, weights: server.weights })) {
    await average.add(update.weights, update.rows);
    means = addToMeans(means, update.means.values, update.rows);
  }
  requireFiniteLoss(means.values.loss, `in round ${round + 1}`);
  const training = prefixKeys('train', means.values);
  job.report(round + 1, training);
  const advanced = await strategy.advance(server, await average.read());
  return { round: round + 1, server: advanced, training };
}

async function run(job: Job): Promise<Summary> {
  const { rounds, validateEvery } = job.params;
  const { classifier, strategy, validation, trainingRows } = await job.once(load);
  const validate = validatorOf(classifier, job.device, validation);
  const average = new WeightsMean(job.device);

  let state = (await job.restore<Saved>()) ?? { round: 0, server: strategy.start(), training: {} };
  while (state.round < rounds) {
    state = await runRound(job, state, average);
    if (state.round % validateEvery === 0 && state.round < rounds) {
      job.report(state.round, await validate(state.server.weights));
    }
    job.progress(state.round, rounds, 'rounds');
    await job.checkpoint(state);
  }
  await job.checkpointNow(state);

  if (Object.keys(state.training).length === 0) {
    job.warn('Every client dropped out of every round, so nothing was learned. Lower "dropout".');
  }
  const { weights } = state.server;
  const scores = await validate(weights);
  job.report(rounds, scores);
  await job.output('model', modelOutput(classifier.withWeights(weights).havingSeen(trainingRows)));
  return { ...state.training, ...scores };
}

export const federatedTrain = implement(federatedTrainKind, { tasks: [trainLocally], run });

import { type Dataset, labelsOf } from '@shiftwork/datasets';
import type { Weights } from '@shiftwork/engine';
import { implement } from '@shiftwork/job-runtime';
import * as ml from '@shiftwork/ml';
import type { Summary } from '@shiftwork/spec';
import { mapValues, range } from '@shiftwork/util';
import { diversities } from './diversity';
import { Ensemble } from './ensemble';
import { type Job, sddeKind } from './kind';
import { load } from './load';
import { report } from './report';
import { chooseTap, type EnsembleBatch, ensembleObjective } from './sdde';

/** Each member goes through the data in its own order. One of their batches is shown to all. */
function ensembleBatches(
  job: Job,
  members: string[],
  data: Dataset,
  outliers?: Dataset,
): ml.Batches<EnsembleBatch> {
  const { device, params } = job;
  const streams = members.map(
    (name) => new ml.RowStream(device, data, params, job.random('rows', name)),
  );
  const outlierStream =
    outliers && new ml.RowStream(device, outliers, params, job.random('outliers'));
  const read = async (seen: number, rows: number) => {
    const own = await Promise.all(streams.map((stream) => stream.labelled(seen, rows)));
    return {
      own: own.map((batch, member) => ({
        ...batch,
        draws: ml.drawsFor(params, data.shape, job.random('regularization', seen, member)),
      })),
      shared: job.random('shared', seen).pick(own),
      ...(outlierStream && { outliers: await outlierStream.inputs(seen, rows) }),
    };
  };
  const perEpoch = Math.ceil(data.length / params.batchSize);
  const of = (epoch: number) =>
    range(perEpoch).map((index) => {
      const first = index * params.batchSize;
      const rows = Math.min(params.batchSize, data.length - first);
      return { rows, read: () => read(epoch * data.length + first, rows) };
    });
  return { perEpoch, of };
}

async function train(job: Job, data: Dataset) {
  const { params, device } = job;
  const { ensemble, outliers, validation } = await job.once(load);
  const whole = ensemble.averaged();
  const diversity = diversities.create(params.diversity, ensemble);
  const problem = {
    model: whole.model,
    networks: ensemble.members.map(({ model }) => ({ model })),
    objective: ensembleObjective(ensemble.members, diversity, params),
  };
  const freeze = ensemble.forAllMembers(params.freeze);
  const fitted = await ml.fit(job, params, {
    trainer: await ml.trainerFor(device, { ...params, freeze }, problem),
    batches: ensembleBatches(job, Object.keys(ensemble.byName), data, outliers),
    validate: ml.validatorOf(whole, device, validation, params.batchSize),
  });
  const ensembleOf = (own: Weights) =>
    new Ensemble(
      mapValues(ensemble.withWeights(own).byName, (one) => one.havingSeen(data)),
      params,
    );
  if (fitted.best) {
    await writeEnsemble(job, ensembleOf(fitted.best.weights), 'best');
  }
  return { ensemble: ensembleOf(fitted.weights), summary: ml.summaryOf(fitted) };
}

/** As one classifier, with the temperature that fits the validation rows, which it gives. */
async function writeEnsemble(job: Job, ensemble: Ensemble, label?: string): Promise<number> {
  const { validation, test } = await job.once(load);
  const logits = validation && (await ml.inferLogits(job, ensemble.averaged(), validation));
  const temperature = logits ? await ml.fitTemperature(job, logits, labelsOf(validation)) : 1;
  const fused = await ensemble.fused(job.device, temperature);
  ml.warnOfSeenRows(fused, [validation, test], job.warn);
  await job.output('model', ml.modelOutput(fused), label);
  return temperature;
}

async function run(job: Job): Promise<Summary> {
  const { ensemble: given, data, test, ood } = await job.once(load);
  if (job.params.tap !== undefined) {
    // A wrong tap is refused even where no penalty reads it.
    given.taps();
  }
  const { ensemble, summary } = data ? await train(job, data) : { ensemble: given, summary: {} };
  const temperature = await writeEnsemble(job, ensemble);
  for (const [name, member] of Object.entries(data ? ensemble.byName : {})) {
    await job.output('model', ml.modelOutput(member), name);
  }
  const scores = test && (await report(job, ensemble, temperature, { test, ood }));
  return { ...summary, temperature, ...scores };
}

export const sdde = implement(sddeKind, {
  requires: {
    'train.sdde, saliency': ml.classifierThat(ml.hasWeights, (given) =>
      chooseTap(given, sddeKind.params.parse({})),
    ),
    'train.sdde, other diversities': ml.classifierThat(ml.hasWeights),
  },
  run,
});

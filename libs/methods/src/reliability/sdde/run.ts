import type { Dataset } from '@shiftwork/data';
import { implement, type JobContext } from '@shiftwork/kit';
import { Trainer } from '@shiftwork/learning';
import { mapValues, type Summary } from '@shiftwork/protocol';
import { fitTemperature } from '../../calibration/temperature';
import { modelOutput } from '../../common/outputs';
import { warnOfSeenRows } from '../../common/seen-rows';
import { trainEpochs } from '../../common/train-epochs';
import { validatorOf } from '../../common/validation';
import { warnOfRate } from '../options';
import { RowStream } from '../row-stream';
import { answersOf } from '../scores';
import { diversities } from './diversity';
import { Ensemble } from './ensemble';
import { type SddeKind, sddeKind } from './kind';
import { load } from './load';
import { type EnsembleBatch, ensembleObjective } from './objective';
import { scoreEnsemble } from './scoring';

type Job = JobContext<SddeKind>;

/** Each member goes through the data in its own order. One of their batches is shown to all. */
function batchDrawer(job: Job, members: string[], data: Dataset, outliers?: Dataset) {
  const { augment } = job.params;
  const streams = members.map((name) => new RowStream(data, augment, job.random('rows', name)));
  const outlierStream = outliers && new RowStream(outliers, augment, job.random('outliers'));
  return async (seen: number, count: number): Promise<EnsembleBatch> => {
    const own = await Promise.all(streams.map((stream) => stream.labelled(seen, count)));
    return {
      own,
      shared: job.random('shared', seen).pick(own),
      ...(outlierStream && { outliers: await outlierStream.inputs(seen, count) }),
    };
  };
}

async function trainMembers(job: Job, data: Dataset) {
  const { params, device } = job;
  const { ensemble, outliers, validation } = await job.once(load);
  if (job.inputs.model) {
    warnOfRate(job, params.optimizer);
  }
  const whole = ensemble.averaged();
  const penalty = diversities.create(params.diversity, ensemble);
  const objective = ensembleObjective(ensemble.members, penalty, params);
  const draw = batchDrawer(job, Object.keys(ensemble.byName), data, outliers);
  // The streams shuffle and augment, so the loop only counts the rows.
  const settings = { ...params, shuffle: false, augment: { name: 'none' as const } };
  const { weights, summary } = await trainEpochs(job, settings, {
    trainer: new Trainer(device, whole.model, params.optimizer, objective, {
      clipNorm: params.clipNorm,
    }),
    data,
    readBatch: (_, rows, __, seen) => draw(seen, rows.length),
    validate: validatorOf(whole, device, validation),
  });
  const members = mapValues(ensemble.withWeights(weights).byName, (one) => one.havingSeen(data));
  return { ensemble: new Ensemble(members, params), summary };
}

async function temperatureFor(job: Job, ensemble: Ensemble, validation: Dataset): Promise<number> {
  const { logits, labels } = await answersOf(ensemble.averaged(), job.device, validation);
  return fitTemperature(job, logits, labels);
}

async function run(job: Job): Promise<Summary> {
  const { ensemble: start, data, validation, test, ood } = await job.once(load);
  if (job.params.tap !== undefined) {
    // A wrong tap is refused even where no penalty reads it.
    start.taps();
  }
  const { ensemble, summary } = data
    ? await trainMembers(job, data)
    : { ensemble: start, summary: {} };
  const temperature = validation ? await temperatureFor(job, ensemble, validation) : 1;

  const fused = await ensemble.fused(job.device, temperature);
  warnOfSeenRows(fused, [validation, test], job.warn);
  await job.output('model', modelOutput(fused));
  for (const [name, member] of Object.entries(data ? ensemble.byName : {})) {
    await job.output('model', modelOutput(member), name);
  }
  const scores = test && (await scoreEnsemble(job, ensemble, temperature, { test, ood }));
  return { ...summary, temperature, ...scores };
}

export const sdde = implement(sddeKind, { run });

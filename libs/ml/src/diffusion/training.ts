import { type Dataset, labelsOf } from '@shiftwork/datasets';
import { mean, normalNoise, square, sub, type Tensor } from '@shiftwork/engine';
import type { Context } from '@shiftwork/job-runtime';
import type { Random } from '@shiftwork/random';
import { at } from '@shiftwork/util';
import type { Pass } from '../inference/infer';
import type { Stage } from '../jobs/stages';
import { type BatchRequest, datasetBatches } from '../training/batches';
import { fit } from '../training/fit';
import { trainerFor, type TrainingOptions } from '../training/options';
import type { Objective } from '../training/trainer';
import { lossValidator } from '../training/validation';
import { type Conditions, type Denoiser, PREDICTIONS } from './denoiser';
import { rowKeys } from './sampler';
import { noised } from './schedule';

interface NoisyBatch extends Conditions {
  images: Tensor;
  /** From which the graph draws each row's noise. */
  keys: Tensor;
}

/** Some rows, each with its own time and noise. The share `labelDropout` of them lose their class. */
async function readNoisyBatch(
  denoiser: Denoiser,
  { data, rows, loader }: BatchRequest,
  random: Random,
  labelDropout = 0,
) {
  const { schedule, classes } = denoiser;
  const streams = rows.map((row) => random.fork(row));
  const levels = streams.map((own) => schedule.levelAt(1 + own.integer(schedule.timesteps)));
  const labels =
    classes &&
    labelsOf(data, rows).map((label, index) =>
      at(streams, index).chance(labelDropout) ? classes.names.length : label,
    );
  return {
    images: await loader.inputs(data, rows),
    keys: rowKeys(streams, 'noise'),
    ...denoiser.conditionsAt(levels, rows.length, labels),
  };
}

/** DDPM's Eq. 14: the mean squared error of what the denoiser predicts. */
function denoisingObjective(denoiser: Denoiser): Objective<NoisyBatch> {
  return (batch, { weights }) => {
    const noise = normalNoise(batch.keys, denoiser.shape);
    const clean = denoiser.fromPixels(batch.images);
    const output = denoiser.output(noised(clean, noise, batch.level), batch, { weights });
    const target = PREDICTIONS[denoiser.description.predicts].target(clean, noise, batch.level);
    const loss = mean(square(sub(output, target)));
    return { loss, watched: { loss } };
  };
}

export function denoiserValidator(job: Context & Pass, denoiser: Denoiser, data?: Dataset) {
  return lossValidator(job, denoisingObjective(denoiser), data, (request) =>
    readNoisyBatch(denoiser, request, job.random('validation')),
  );
}

/** DDPM's Algorithm 1. */
export async function fitDenoiser(
  job: Stage & Pass,
  options: Pick<TrainingOptions, 'epochs' | 'batchSize' | 'optimizer' | 'schedule' | 'recompute'>,
  denoiser: Denoiser,
  given: { data: Dataset; validation?: Dataset; labelDropout?: number },
) {
  const problem = { model: denoiser.model, objective: denoisingObjective(denoiser) };
  return fit(job, options, {
    trainer: await trainerFor(job.device, options, problem),
    batches: datasetBatches<NoisyBatch>(job, options, given.data, (request) =>
      readNoisyBatch(denoiser, request, job.random('noise', request.number), given.labelDropout),
    ),
    validate: denoiserValidator(job, denoiser, given.validation),
  });
}

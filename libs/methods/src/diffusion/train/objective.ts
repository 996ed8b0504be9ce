import { type Dataset, labelsOf } from '@shiftwork/data';
import {
  type Device,
  mean,
  numberOf,
  square,
  sub,
  type Tensor,
  type Traced,
  type Value,
  type Weights,
  type WeightValues,
} from '@shiftwork/engine';
import { batchRows, type Objective, readInputs } from '@shiftwork/learning';
import { at, type Summary } from '@shiftwork/protocol';
import type { Random } from '@shiftwork/random';
import type { Validator } from '../../common/validation';
import type { Denoiser } from '../denoisers/denoiser';
import { drawNoise, levelTensors, type LevelTensors } from '../process/noise';
import { noised, PREDICTIONS } from '../process/predictions';

const VALIDATION_BATCH = 100;

export interface NoisyBatch {
  images: Tensor;
  noise: Tensor;
  level: LevelTensors;
  conditions: Tensor[];
}

/** Some rows, each with its own time and noise. `hiddenShare` of them lose their class. */
export async function readNoisyBatch(
  denoiser: Denoiser,
  data: Dataset,
  rows: number[],
  random: Random,
  hiddenShare = 0,
): Promise<NoisyBatch> {
  const { schedule, shape, classes } = denoiser;
  const streams = rows.map((row) => random.fork(row));
  const levels = streams.map((own) => schedule.levelAt(1 + own.integer(schedule.timesteps)));
  const labels =
    classes &&
    labelsOf(data, rows).map((label, index) =>
      at(streams, index).chance(hiddenShare) ? classes.names.length : label,
    );
  return {
    images: await readInputs(data, rows),
    noise: drawNoise(streams, shape, 'noise'),
    level: levelTensors(levels, shape),
    conditions: denoiser.conditionsFor(rows.length, labels),
  };
}

/** The mean squared error of what the denoiser predicts. */
function denoisingLoss(denoiser: Denoiser, batch: Traced<NoisyBatch>, weights: WeightValues) {
  const { images, noise, level, conditions } = batch;
  const clean = denoiser.fromPixels(images);
  const noisy = noised(clean, noise, level);
  const target = PREDICTIONS[denoiser.description.predicts].target(clean, noise, level);
  return mean(square(sub(denoiser.output({ noisy, level, conditions }, { weights }), target)));
}

export function denoisingObjective(denoiser: Denoiser): Objective<NoisyBatch> {
  return (batch, { weights }) => {
    const loss = denoisingLoss(denoiser, batch, weights);
    return { loss, watched: { loss } };
  };
}

/** The times and the noise are the same at each call, so that epochs can be compared. */
export function lossValidator(denoiser: Denoiser, device: Device, random: Random, data?: Dataset) {
  const lossOf = device.compile<{ batch: NoisyBatch; weights: Weights }, Value>(
    ({ batch, weights }) => denoisingLoss(denoiser, batch, weights),
  );
  const validate: Validator = async (weights): Promise<Summary> => {
    if (!data) {
      return {};
    }
    let total = 0;
    for (const rows of batchRows(data, VALIDATION_BATCH)) {
      const batch = await readNoisyBatch(denoiser, data, rows, random);
      total += rows.length * numberOf(await lossOf({ batch, weights }));
    }
    return { 'validation/loss': total / data.length };
  };
  return validate;
}

import { isStatistic, type Model } from '@shiftwork/engine';
import { averages, type TrainerOptions, unfrozen } from '@shiftwork/learning';
import { explaining, InputError } from '@shiftwork/protocol';
import type { z } from 'zod';
import type { fineTuning } from './options';

type FineTuning = z.output<z.ZodObject<typeof fineTuning>>;

export async function trainerOptions(model: Model, params: FineTuning): Promise<TrainerOptions> {
  const { freeze, clipNorm, accumulate, average } = params;
  const trained = await explaining('params.freeze', () => unfrozen(model.parameters, freeze));
  if (trained.every(isStatistic)) {
    const cure = 'Free some with a pattern that starts with "!"';
    throw new InputError(`params.freeze: No tensor is left to train. ${cure}.`);
  }
  const averaging = average && averages.create(average);
  return { trained, clipNorm, averaging, accumulates: accumulate > 1 };
}

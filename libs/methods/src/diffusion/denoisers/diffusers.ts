import { InputError, validate } from '@shiftwork/protocol';
import { z } from 'zod';
import { parseRecord } from '../stored-description';
import { describedFields, type Description } from './description';

const PREDICTED = { epsilon: 'noise', sample: 'x0', v_prediction: 'v' } as const;
const BETAS = { linear: 'linear', scaled_linear: 'scaled-linear', squaredcos_cap_v2: 'cosine' };

const unsupported = z.literal(false, 'is not supported. Use a denoiser that works without it.');

/** With the defaults of diffusers' DDPMScheduler. Keys that only steer its samplers are ignored. */
const configSchema = z.object({
  num_train_timesteps: z.number().default(1000),
  beta_start: z.number().default(1e-4),
  beta_end: z.number().default(0.02),
  beta_schedule: z.enum(['linear', 'scaled_linear', 'squaredcos_cap_v2']),
  trained_betas: z.array(z.number()).nullish(),
  prediction_type: z.enum(['epsilon', 'sample', 'v_prediction']).default('epsilon'),
  clip_sample: z.boolean().default(true),
  clip_sample_range: z.literal(1, 'must be 1. Give "pixelRange" instead.').optional(),
  thresholding: unsupported.optional(),
  rescale_betas_zero_snr: unsupported.optional(),
});

/** What a `scheduler_config.json` of the diffusers library says of its denoiser. */
export function readSchedulerConfig(text: string): Partial<Description> {
  const written = parseRecord(text.replace(/^\uFEFF/, ''));
  if (!('beta_schedule' in written)) {
    const cure = 'Give the scheduler_config.json of a model that was trained on DDPM betas';
    throw new InputError(`It is not JSON with a "beta_schedule". ${cure}.`);
  }
  const config = validate(configSchema, written);
  return validate(describedFields.partial(), {
    predicts: PREDICTED[config.prediction_type],
    timesteps: config.trained_betas?.length ?? config.num_train_timesteps,
    betas: betasOf(config),
    clip: config.clip_sample,
  });
}

function betasOf(config: z.output<typeof configSchema>) {
  if (config.trained_betas) {
    return { name: 'listed', values: config.trained_betas };
  }
  const name = BETAS[config.beta_schedule];
  return name === 'cosine' ? name : { name, start: config.beta_start, end: config.beta_end };
}

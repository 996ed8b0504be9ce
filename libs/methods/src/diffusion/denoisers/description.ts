import { count, either, looseText, numeric, wholeNumber } from '@shiftwork/protocol';
import { z } from 'zod';
import { betaSchedules, timesteps } from '../process/betas';
import { PREDICTED } from '../process/predictions';

const classNames = z.array(looseText()).min(1);

/** What an ONNX file does not say of a denoiser. */
export const describedFields = z.strictObject({
  predicts: z.enum(PREDICTED).describe('What its output is. By default, noise.'),
  timesteps: timesteps.describe('The length of its schedule. By default, 1000.'),
  betas: betaSchedules.schema.describe('Its noise schedule. By default, linear.'),
  time: z
    .enum(['from-0', 'from-1', 'fraction'])
    .describe('How it takes the time: counted from 0 (the default), from 1, or as a share of 1.'),
  pixelRange: z
    .tuple([numeric(), numeric()])
    .refine(([black, white]) => black < white, 'needs [black, white], with black the smaller')
    .describe('Its numbers for black and white. By default, [-1, 1].'),
  clip: z.boolean().describe('Keep each predicted clean image in that range. On by default.'),
  shape: z.array(count).min(1).describe('Of one image, where the file leaves that open.'),
  classes: either(Array.isArray, classNames, count.pipe(z.number().max(1_000_000))).describe(
    'If it takes a class: the names of its classes, or their number.',
  ),
  anyClass: wholeNumber.describe('The label that it was trained to read as "any class".'),
});

export const descriptionSchema = describedFields.partial({ classes: true, anyClass: true });

export type Description = z.output<typeof descriptionSchema>;

export const USUAL_DESCRIPTION: Omit<Description, 'shape'> = {
  predicts: 'noise',
  timesteps: 1000,
  betas: betaSchedules.schema.parse('linear'),
  time: 'from-0',
  pixelRange: [-1, 1],
  clip: true,
};

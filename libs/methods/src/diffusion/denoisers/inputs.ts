import { fileInput, input, source } from '@shiftwork/protocol';
import type { z } from 'zod';
import { describedFields } from './description';

export const denoiserInput = input({
  from: source.describe('An ONNX file or its folder. Its inputs: images, time and any class.'),
  ...describedFields.partial().shape,
}).describe('The output of diffusion.train, or a denoiser of your own with its description.');

export const schedulerInput = fileInput
  .optional()
  .describe("The denoiser's scheduler_config.json from diffusers, unless its folder holds one.");

export interface DenoiserInputs {
  denoiser: z.output<typeof denoiserInput>;
  scheduler?: z.output<typeof schedulerInput>;
}

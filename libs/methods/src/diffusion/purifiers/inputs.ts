import { dataInput } from '@shiftwork/data';
import { fileInput } from '@shiftwork/protocol';
import type { z } from 'zod';
import { denoiserInput, schedulerInput } from '../denoisers/inputs';

/** For any kind that runs purifiers. Each purifier asks for those that it needs. */
export const purifierInputs = {
  denoiser: denoiserInput.optional(),
  scheduler: schedulerInput,
  purifier: fileInput.optional().describe('For the oap purifiers: the network of diffusion.oap.'),
  anchors: dataInput.optional().describe('For oap-dual: the anchors of diffusion.oap.'),
};

export type PurifierInputs = z.output<z.ZodObject<typeof purifierInputs>>;

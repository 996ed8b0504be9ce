import { findBlocks, type Model, type Parameter } from '@shiftwork/engine';
import { type OptionsOf, positiveFraction } from '@shiftwork/spec';
import { InputError } from '@shiftwork/util';
import { z } from 'zod';
import type { Treatments } from './optimizers';

export const groupOptions = {
  layerDecay: positiveFraction
    .optional()
    .describe('The head has the full learning rate, and each layer below this share of the next.'),
  weightDecayOn: z
    .enum(['all', 'weights'])
    .optional()
    .describe('By default all. "weights" spares biases, norms and embeddings, as timm does.'),
};

export type GroupOptions = OptionsOf<typeof groupOptions>;

/** One of the models that are trained together, with any prefix that its tensors have there. */
export interface Network {
  model: Model;
  prefix?: string;
}

/** A tensor that is in none of the networks has the full learning rate. */
export function treatmentsOf(
  parameters: readonly Parameter[],
  networks: readonly Network[],
  { layerDecay = 1, weightDecayOn = 'all' }: GroupOptions,
): Treatments {
  const scales = layerDecay < 1 ? rateScales(networks, layerDecay) : undefined;
  return new Map(
    parameters.map((parameter) => [
      parameter.name,
      {
        rateScale: scales?.get(parameter.name) ?? 1,
        decays: weightDecayOn === 'all' || isMatrix(parameter),
      },
    ]),
  );
}

function rateScales(networks: readonly Network[], decay: number): Map<string, number> {
  const scales = networks.flatMap(({ model, prefix = '' }) => {
    const { depths } = findBlocks(model);
    const top = Math.max(...depths.values());
    return [...depths].map(([name, depth]) => [prefix + name, decay ** (top - depth)] as const);
  });
  if (scales.every(([, scale]) => scale === 1)) {
    const fault = 'What is trained here is not one layer after another, so no rate would differ';
    throw new InputError(`params.layerDecay: ${fault}. Remove it.`);
  }
  return new Map(scales);
}

/** An exporter may have reshaped a factor for each channel to [channels, 1, 1]. */
function isMatrix({ role, shape }: Parameter): boolean {
  return role === 'weight' && (shape.length === 2 || shape.filter((size) => size > 1).length > 1);
}

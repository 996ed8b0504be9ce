import { readFile } from 'node:fs/promises';
import { legacyHookDecode } from '@exodus/bytes/encoding-lite.js';
import * as ops from '@shiftwork/engine';
import type { Tensor } from '@shiftwork/engine';
import { parseVersioned } from '@shiftwork/ml';
import type { LocalContent } from '@shiftwork/spec';
import { at, InputError } from '@shiftwork/util';
import { z } from 'zod';
import { VARIANTS } from './atp';

const FORMAT = 'shiftwork-atp-rates';
const VERSION = 1;
const MOST_BYTES = 64 * 2 ** 20;

const ratesFileSchema = z.object({
  format: z.literal(FORMAT),
  /** The SHA-256 of the model that the rates were learned on. */
  model: z.string(),
  variant: z.enum(VARIANTS),
  batchSize: z.number().int().min(1),
  /** The batch norms that were put back into that model. Their tensors have rates too. */
  norms: z
    .array(
      z.object({ after: z.string(), mean: z.array(z.number()), variance: z.array(z.number()) }),
    )
    .default([]),
  modules: z
    .array(
      z.object({
        name: z.string(),
        role: z.string(),
        shape: z.array(z.number()),
        rate: z.number(),
      }),
    )
    .min(1),
});

type RatesFile = z.output<typeof ratesFileSchema>;

export function toRatesFile(
  modules: readonly ops.Parameter[],
  rates: ArrayLike<number>,
  origin: Pick<RatesFile, 'model' | 'variant' | 'batchSize' | 'norms'>,
) {
  const entries = modules.map(({ name, role, shape }, index) => ({
    name,
    role,
    shape: [...shape],
    rate: at(rates, index),
  }));
  return { format: FORMAT, version: VERSION, ...origin, modules: entries };
}

export async function readRatesFile({ path, size, isFolder }: LocalContent): Promise<RatesFile> {
  const isPlausible = !isFolder && size <= MOST_BYTES;
  return parseVersioned(isPlausible ? legacyHookDecode(await readFile(path)) : '', {
    latest: VERSION,
    schema: ratesFileSchema,
    refusal: 'It is not a file of rates. Give the output "rates" of a federated.atp job.',
  });
}

/** The file's rates, with the model's tensors that they are for. */
export function matchRates(
  file: RatesFile,
  model: ops.Model,
): { modules: ops.Parameter[]; rates: Tensor } {
  const byName = new Map(model.parameters.map((parameter) => [parameter.name, parameter]));
  const modules = file.modules.map(({ name, shape }) => {
    const parameter = byName.get(name);
    if (!parameter || !ops.sameShape(parameter.shape, shape)) {
      const fault = `It has a rate for "${name}" of shape ${ops.formatShape(shape)}, which the model lacks`;
      throw new InputError(
        `${fault}. Learn rates on this model, or give the one they were made for.`,
      );
    }
    return parameter;
  });
  return { modules, rates: ops.tensor(file.modules.map(({ rate }) => rate)) };
}

import { readFile } from 'node:fs/promises';
import {
  formatShape,
  type Model,
  type Parameter,
  sameShape,
  type Tensor,
  tensor,
} from '@shiftwork/engine';
import { at, decodeText, InputError, isRecord, type LocalContent } from '@shiftwork/protocol';
import { z } from 'zod';
import { type Variant, VARIANTS } from './modules';

const FORMAT = 'shiftwork-atp-rates';
const VERSION = 1;
const MOST_BYTES = 64 * 2 ** 20;

const ratesFileSchema = z.object({
  format: z.literal(FORMAT),
  version: z.literal(VERSION),
  /** The SHA-256 of the model that the rates were learned on. */
  model: z.string(),
  variant: z.enum(VARIANTS),
  batchSize: z.number().int().min(1),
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

export type RatesFile = z.output<typeof ratesFileSchema>;

export function toRatesFile(
  modules: readonly Parameter[],
  rates: ArrayLike<number>,
  origin: { model: string; variant: Variant; batchSize: number },
): RatesFile {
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
  const document = isPlausible ? parseJson(decodeText(await readFile(path))) : undefined;
  if (isRecord(document) && document.format === FORMAT && Number(document.version) > VERSION) {
    throw new InputError('A newer Shiftwork wrote it. Upgrade this worker.');
  }
  const { data } = ratesFileSchema.safeParse(document);
  if (!data) {
    throw new InputError(
      'It is not a file of rates. Give the output "rates" of a federated.atp job.',
    );
  }
  return data;
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** The file's rates, with the model's tensors that they are for. */
export function matchRates(file: RatesFile, model: Model): { modules: Parameter[]; rates: Tensor } {
  const byName = new Map(model.parameters.map((parameter) => [parameter.name, parameter]));
  const modules = file.modules.map(({ name, shape }) => {
    const parameter = byName.get(name);
    if (!parameter || !sameShape(parameter.shape, shape)) {
      const fault = `It has a rate for "${name}" of shape ${formatShape(shape)}, which the model lacks`;
      throw new InputError(
        `${fault}. Learn rates on this model, or give the one they were made for.`,
      );
    }
    return parameter;
  });
  return { modules, rates: tensor(file.modules.map(({ rate }) => rate)) };
}

import { isDeepStrictEqual } from 'node:util';
import {
  type Client,
  type Clients,
  corrupt,
  type CorruptionName,
  type Dataset,
  type Group,
  groupsOf,
  HELD_OUT_CORRUPTIONS,
  mapClients,
  partition,
  partitions,
  rowsOf,
  sliceClients,
  STANDARD_CORRUPTIONS,
  stepOptions,
  type Strength,
  strengthOptions,
  subset,
} from '@shiftwork/datasets';
import type { Random } from '@shiftwork/random';
import {
  type Chosen,
  count,
  family,
  looseText,
  methodDefiner,
  properFraction,
} from '@shiftwork/spec';
import { type FieldError, InputError, suggest } from '@shiftwork/util';

export interface ShiftedClient extends Client {
  /** Such as "fog 3". */
  corruption?: string;
}

interface Population {
  sources: Clients<ShiftedClient>;
  targets: Clients<ShiftedClient>;
}

/** One data set as a benchmark. No row is in two of its parts. */
interface Federation extends Population {
  /** The source clients' rows for training the global model. `sources` has their other rows. */
  training: Clients<ShiftedClient>;
}

const defineShift = methodDefiner<{ dataset: Dataset; random: Random }, Population>();

const holdout = properFraction
  .default(0.2)
  .describe("The share of each source client's rows that the global model is not trained on.");

const sizes = {
  sources: count.default(240).describe('How many clients have labels.'),
  targets: count.default(60).describe('How many further clients are kept for testing.'),
  holdout,
};

const hybrid = defineShift({
  name: 'hybrid',
  description: 'Feature shift and label shift at once.',
  options: { ...sizes, ...stepOptions, ...strengthOptions },
  create({ majorClasses, ratio, strength, constants, ...size }, { dataset, random }) {
    const population = divide(dataset, size, { name: 'step', majorClasses, ratio }, random);
    return corruptPopulation(population, { strength, constants }, random);
  },
});

const feature = defineShift({
  name: 'feature',
  description: 'Each client has one corruption. Targets draw theirs from four that no source has.',
  options: { ...sizes, ...strengthOptions },
  create: ({ strength, constants, ...size }, { dataset, random }) =>
    corruptPopulation(
      divide(dataset, size, { name: 'iid' }, random),
      { strength, constants },
      random,
    ),
});

const label = defineShift({
  name: 'label',
  description: 'Each client has much of a few classes, and a little of every other.',
  options: { ...sizes, ...stepOptions },
  create: ({ majorClasses, ratio, ...size }, { dataset, random }) =>
    divide(dataset, size, { name: 'step', majorClasses, ratio }, random),
});

const domain = defineShift({
  name: 'domain',
  description: 'One domain is left out for the targets, and the others give the sources.',
  options: {
    target: looseText().describe('The domain to leave out.'),
    partition: partitions.defaultingTo({ name: 'auto' }).describe('How each domain is divided.'),
    holdout,
  },
  create(options, { dataset, random }) {
    const domains = groupsOf(dataset, 'domain');
    requireTarget(dataset, domains, options.target);
    const clientsOf = (isTarget: boolean) => {
      const chosen = domains.filter(({ name }) => (name === options.target) === isTarget);
      const part = subset(
        dataset,
        chosen.flatMap(({ rows }) => rows),
      );
      return partition(part, { ...options.partition, withinDomains: true }, random);
    };
    return { sources: clientsOf(false), targets: clientsOf(true) };
  },
});

export const shifts = family([hybrid, feature, label, domain]);

export type Shift = Chosen<typeof shifts>;

export const shiftSchema = shifts.schema
  .optional()
  .describe(
    'Makes a benchmark of inputs.data. Jobs with the same recipe and seed get the same one.',
  );

export function checkShift(params: { shift?: Shift; partition: { name: string } }): FieldError[] {
  const message = 'cannot be combined with params.shift, which divides the data itself. Remove it.';
  const isDoubled =
    params.shift && !isDeepStrictEqual(params.partition, partitions.schema.parse('auto'));
  return isDoubled ? [{ path: 'params.partition', message }] : [];
}

export function federate(dataset: Dataset, shift: Shift, random: Random): Federation {
  const { sources, targets } = shifts.create(shift, { dataset, random });
  const { training, heldOut } = splitClients(sources, shift.holdout, random);
  return { training, sources: heldOut, targets };
}

/** The same clients twice: without a share of their rows, and with only that. */
export function splitClients<Member extends Client>(
  clients: Clients<Member>,
  share: number,
  random: Random,
) {
  const partOf = (side: 'training' | 'heldOut') =>
    mapClients(clients, (client) => {
      const parts = holdOut(client, share, random.fork('holdout', client.name));
      return { ...client, data: subset(client.data, parts[side]) };
    });
  return { training: partOf('training'), heldOut: partOf('heldOut') };
}

function holdOut({ name, data }: Client, share: number, random: Random) {
  if (data.length < 2) {
    throw new InputError(`Client ${name} has too few rows to hold any out. Ask for fewer clients.`);
  }
  const rows = random.shuffle(rowsOf(data));
  const size = Math.min(Math.max(Math.round(share * rows.length), 1), rows.length - 1);
  return { heldOut: rows.slice(0, size), training: rows.slice(size) };
}

function divide(
  dataset: Dataset,
  { sources, targets }: { sources: number; targets: number },
  recipe: Record<string, unknown>,
  random: Random,
): Population {
  const chosen = partitions.schema.parse({ ...recipe, clients: sources + targets });
  const clients = partition(dataset, chosen, random.fork('partition'));
  return {
    sources: sliceClients(clients, 0, sources),
    targets: sliceClients(clients, sources, sources + targets),
  };
}

function corruptPopulation(population: Population, strength: Strength, random: Random): Population {
  const corruptEach = (clients: Clients, offered: CorruptionName[]) =>
    mapClients(clients, (client) => {
      const draws = random.fork('corruption', client.name);
      const corruption = { name: draws.pick(offered), severity: 1 + draws.integer(5), ...strength };
      const data = corrupt(client.data, corruption, draws);
      return { ...client, data, corruption: `${corruption.name} ${corruption.severity}` };
    });
  return {
    sources: corruptEach(population.sources, STANDARD_CORRUPTIONS),
    targets: corruptEach(population.targets, HELD_OUT_CORRUPTIONS),
  };
}

function requireTarget(dataset: Dataset, groups: Group[], target: string): void {
  const domains = groups.map(({ name }) => name);
  if (!domains.includes(target)) {
    throw new InputError(`${dataset.name} has no domain "${target}". ${suggest(target, domains)}`);
  }
  if (domains.length === 1) {
    throw new InputError(`${dataset.name} has no domain but "${target}". Add one for the sources.`);
  }
}

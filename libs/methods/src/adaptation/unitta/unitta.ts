import { numbersOf, type Tensor } from '@shiftwork/engine';
import { at, count, fraction } from '@shiftwork/protocol';
import { z } from 'zod';
import { type Adapter, type AdapterContext, defineAdapter } from '../adapter';
import { compileOn } from '../parts/compile';
import { likeliestClasses, requireHead } from '../parts/views';
import { type Carried, correlating, filter, moreConfident } from './cofa';
import { DISTANCES, type Domain, findDomainLayer, nearestDomains, pruned } from './domains';
import { BalancedNetwork, listLayers } from './network';
import type { Rates, Table } from './tables';

// "UniTTA: Unified Benchmark and Versatile Framework Towards Realistic Test-Time Adaptation"

const rateOptions = {
  eta: fraction
    .optional()
    .describe("How far a row moves its class's statistics. 0.01 for 10 classes."),
  gamma: fraction
    .optional()
    .describe('The part of that which all classes share. 0 for 10 classes.'),
};

const domainOptions = {
  ...rateOptions,
  domainLayer: z.string().optional().describe('The batch norm whose input tells domains apart.'),
  distance: z
    .enum(['wasserstein', 'kl'])
    .default('wasserstein')
    .describe('From a row to a domain.'),
  maxDomains: count.default(64).describe('The most domains that it keeps.'),
  prune: z.boolean().default(false).describe('At that number, forget an old one for a new one.'),
  filter,
};

type Options = z.output<z.ZodObject<typeof domainOptions>>;

interface Tables {
  global: Table;
  domains: Domain[];
}

export const balancedBn = defineAdapter({
  name: 'balanced-bn',
  description:
    'Batch norm keeps statistics for each predicted class, and weighs all classes alike.',
  options: rateOptions,
  create(options, context): Adapter<Table> {
    const layers = listLayers(context.classifier);
    const network = new BalancedNetwork(context, layers, at(layers, 0), ratesOf(options, context));
    return {
      start: () => network.sourceTable,
      async step(global, { inputs }) {
        const first = await network.read([inputs, global]);
        const second = await network.passGlobally(inputs, global, likeliestClasses(first.logits));
        return { state: second.table, view: second.view, logits: second.view.logits };
      },
    };
  },
});

export const bdn = defineAdapter({
  name: 'bdn',
  description:
    'Balanced batch norm, with statistics of their own for the domains that it discovers.',
  options: domainOptions,
  create(options, context): Adapter<Tables> {
    const { network, start, normalize } = domainNormalization(options, context);
    const choose = compileOn<[Tensor, Tensor]>(context.device)(([second, third]) =>
      options.filter ? moreConfident(third, second) : third,
    );
    return {
      start: () => start,
      async step(state, { inputs }) {
        const first = await network.read([inputs, state.global]);
        const { second, ...step } = await normalize(state, inputs, likeliestClasses(first.logits));
        return { ...step, logits: await choose([second.logits, step.view.logits]) };
      },
    };
  },
});

export const unitta = defineAdapter({
  name: 'unitta',
  description: 'bdn with cofa, for streams whose domains and classes come in runs or unevenly.',
  options: domainOptions,
  create(options, context): Adapter<Tables & { carried: [Carried, Carried] }> {
    requireHead(context.classifier);
    const { network, start, normalize } = domainNormalization(options, context);
    const correlate = correlating(context.device, options.filter);
    return {
      start: () => ({ ...start, carried: [[], []] }),
      async step(state, { inputs }) {
        const { logits } = await network.read([inputs, state.global]);
        const first = await correlate([logits, state.carried[0]]);
        const step = await normalize(state, inputs, likeliestClasses(first.logits));
        const third = await correlate([step.view.logits, state.carried[1]]);
        const next = {
          ...step.state,
          carried: [first.carried, third.carried] as [Carried, Carried],
        };
        return { ...step, state: next, logits: third.logits };
      },
    };
  },
});

/** The second pass, which finds each row's domain, and the third, which normalises by it. */
function domainNormalization(options: Options, context: AdapterContext) {
  const layers = listLayers(context.classifier);
  const domainLayer = findDomainLayer(layers, options.domainLayer);
  const network = new BalancedNetwork(context, layers, domainLayer, ratesOf(options, context));
  const unused = (id: number): Domain => ({ id, rows: 0, table: network.sourceTable });
  const measure = compileOn<[Table, Table]>(context.device)(([rows, table]) =>
    DISTANCES[options.distance](rows, network.statisticsOf(table, domainLayer)),
  );

  /** A row that is nearest to the source's statistics founds a new domain. */
  async function assign(known: Domain[], rows: Table): Promise<Domain[]> {
    const hasRoom = options.prune || known.length < options.maxDomains;
    const offered = hasRoom ? [...known, unused(at(known, -1).id + 1)] : known;
    const distances: number[][] = [];
    for (const { table } of offered) {
      distances.push(numbersOf(await measure([rows, table])));
    }
    return nearestDomains(distances).map((index) => at(offered, index));
  }

  async function normalize(state: Tables, inputs: Tensor, labels: number[]) {
    const second = await network.passGlobally(inputs, state.global, labels);
    const assigned = await assign(state.domains, second.rows);
    const present = [...new Set(assigned)];
    const places = assigned.map((domain) => present.indexOf(domain));
    const tables = present.map(({ table }) => table);
    const third = await network.passByDomain(inputs, tables, labels, places);

    const all = [...new Set([...state.domains, ...present])].map((domain) => {
      const rows = domain.rows + assigned.filter((each) => each === domain).length;
      return { ...domain, rows, table: third.tables[present.indexOf(domain)] ?? domain.table };
    });
    const domains = all.length > options.maxDomains ? pruned(all) : all;
    return {
      state: { global: second.table, domains },
      second: second.view,
      view: third.view,
      standing: { domains: domains.length },
      notes: { foundDomain: assigned.map(({ id }) => id) },
    };
  }

  const start: Tables = { global: network.sourceTable, domains: [unused(0)] };
  return { network, start, normalize };
}

/** The defaults are the authors' for 10, 100 and 1000 classes. */
function ratesOf(given: Partial<Rates>, { classifier: { classCount } }: AdapterContext): Rates {
  const fromHundred = classCount < 1000 ? 0.1 : 0.5;
  return {
    eta: given.eta ?? Math.min(Math.max(0.01, 0.0005 * classCount), 0.5),
    gamma: given.gamma ?? (classCount < 100 ? 0 : fromHundred),
  };
}

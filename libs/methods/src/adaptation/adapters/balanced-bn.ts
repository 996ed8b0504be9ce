import * as ops from '@shiftwork/engine';
import { add, div, mul, sub, type Value } from '@shiftwork/engine';
import {
  type Classifier,
  indexTensor,
  jit,
  oneHot,
  OVER_ROWS,
  stackRows,
  WITHIN_ROWS,
} from '@shiftwork/ml';
import { fraction } from '@shiftwork/spec';
import { at, entry, range } from '@shiftwork/util';
import {
  type Adapter,
  type AdapterContext,
  defineAdapter,
  requireBatchNorm,
} from '../parts/adapter';
import {
  forward,
  normalizeRows,
  positionsOf,
  predictedClasses,
  rowStatistics,
} from '../parts/network';

export const paper = {
  title: 'UniTTA: Unified Benchmark and Versatile Framework Towards Realistic Test-Time Adaptation',
  url: 'https://arxiv.org/abs/2407.20080',
  code: 'https://github.com/LeapLabTHU/UniTTA',
};

export const rateOptions = {
  eta: fraction
    .optional()
    .describe("How far a row moves its class's statistics. 0.01 for 10 classes."),
  gamma: fraction
    .optional()
    .describe('The part of that which all classes share. 0 for 10 classes.'),
};

type Rates = Record<keyof typeof rateOptions, number>;

/** For each class, a mean and a variance of every batch-norm channel: [classes, channels]. */
export type Table = Record<keyof ops.Statistics, ops.AnyTensor>;

/** A batch-norm layer, and where its channels lie in a table. */
export interface Layer {
  name: string;
  storedNames: Record<keyof Table, string>;
  start: number;
  end: number;
  positions: number;
}

export const balancedBn = defineAdapter({
  name: 'balanced-bn',
  description:
    'Batch norm keeps statistics for each predicted class, and weighs all classes alike.',
  paper,
  options: rateOptions,
  create(options, context): Adapter<Table> {
    const network = new BalancedNetwork(context, options, (layers) => at(layers, 0));
    return {
      start: () => network.sourceTable,
      async step(global, { inputs }) {
        const { logits } = network.predict(inputs, global);
        const labels = predictedClasses(await context.device.read(logits));
        const { table, output } = network.passGlobally(inputs, global, labels);
        return { state: table, output };
      },
    };
  },
});

/** The model with every batch norm reading class-balanced tables. */
export class BalancedNetwork {
  /** Every class has the stored statistics. */
  readonly sourceTable: Table;
  /** The layer at which a pass gives each row's own statistics. */
  readonly watched: Layer;
  /** A pass that leaves the table as it is. */
  readonly predict;
  private readonly classifier: Classifier;
  private readonly layers: Layer[];
  private readonly moveShared;
  private readonly moveOwn;
  private readonly tableAt;

  constructor(
    { classifier, device }: AdapterContext,
    given: Partial<Rates>,
    watch: (layers: Layer[]) => Layer,
  ) {
    this.classifier = classifier;
    this.layers = listLayers(classifier);
    this.watched = watch(this.layers);
    this.sourceTable = { mean: this.stored('mean'), variance: this.stored('variance') };
    this.predict = jit(device, (inputs: Value, table: ops.Statistics) => {
      const batchNorm: ops.BatchNormMode = (input, layer) =>
        ops.normalizeWith(input, this.statisticsOf(table, this.find(layer)), layer);
      return forward(classifier, inputs, { batchNorm });
    });
    const rates = ratesOf(given, classifier.classCount);
    this.moveShared = jit(device, this.passWith(rates));
    this.moveOwn = jit(device, this.passWith({ ...rates, gamma: 0 }));
    // A table of its own, or each domain's would keep the memory of all the others.
    this.tableAt = jit(device, (tables: ops.Statistics, lines: Value) =>
      mapTable(tables, (part) => ops.take(part, 0, lines)),
    );
  }

  /** A pass in which each layer first moves the one table, and then normalises with it. */
  passGlobally(inputs: ops.AnyTensor, table: Table, labels: number[]) {
    return this.moveShared(inputs, [table], indexTensor(labels), indexTensor(labels.map(() => 0)));
  }

  /** The same, with each row in the table of its own domain. */
  passByDomain(inputs: ops.AnyTensor, tables: Table[], labels: number[], domains: number[]) {
    const { classCount } = this.classifier;
    // Filled up to a power of two, so that few sizes need compiling.
    const size = 2 ** Math.ceil(Math.log2(tables.length));
    const filledUp = range(size).map((index) => tables[index] ?? at(tables, 0));
    const lines = labels.map((label, row) => at(domains, row) * classCount + label);
    const { output, table } = this.moveOwn(
      inputs,
      filledUp,
      indexTensor(lines),
      indexTensor(domains),
    );
    const linesOf = (domain: number) =>
      range(classCount).map((label) => domain * classCount + label);
    const moved = tables.map((_, domain) => this.tableAt(table, indexTensor(linesOf(domain))));
    return { output, tables: moved };
  }

  statisticsOf(table: ops.Statistics, layer: Layer): ops.Statistics {
    return firstOf(balanced(columnsOf(table, layer), this.classifier.classCount));
  }

  /** `lines` has each row's line in all the tables together, which the pass gives as one. */
  private passWith(rates: Rates) {
    return (inputs: Value, tables: ops.Statistics[], lines: Value, domains: Value) => {
      const stacked = joinTables(tables, 0);
      const ofRows: ops.Statistics[] = [];
      const movedParts: ops.Statistics[] = [];
      const batchNorm: ops.BatchNormMode = (input, layer) => {
        const rows = rowStatistics(input);
        const moved = updated(columnsOf(stacked, this.find(layer)), rows, lines, rates);
        ofRows.push(rows);
        movedParts.push(moved);
        const byDomain = balanced(moved, this.classifier.classCount);
        if (tables.length === 1) {
          return ops.normalizeWith(input, firstOf(byDomain), layer);
        }
        const byRow = mapTable(byDomain, (part) => ops.take(part, 0, domains));
        return normalizeRows(input, byRow, layer);
      };
      const output = forward(this.classifier, inputs, { batchNorm });
      const rows = at(ofRows, this.layers.indexOf(this.watched));
      return { output, rows, table: joinTables(movedParts, 1) };
    };
  }

  private find({ storedNames }: ops.BatchNormLayer): Layer {
    const index = this.layers.findIndex((layer) => layer.storedNames.mean === storedNames.mean);
    return at(this.layers, index);
  }

  private stored(part: keyof Table): ops.AnyTensor {
    const { model, classCount } = this.classifier;
    const tensors = this.layers.map((layer) =>
      entry(model.graph.initializers, layer.storedNames[part]),
    );
    const line = Float32Array.from(tensors.flatMap(ops.numbersOf));
    return stackRows(new Array<Float32Array>(classCount).fill(line));
  }
}

/** The defaults are the authors' for 10, 100 and 1000 classes. */
function ratesOf(given: Partial<Rates>, classCount: number): Rates {
  const fromHundred = classCount < 1000 ? 0.1 : 0.5;
  return {
    eta: given.eta ?? Math.min(Math.max(0.01, 0.0005 * classCount), 0.5),
    gamma: given.gamma ?? (classCount < 100 ? 0 : fromHundred),
  };
}

/** Eqs. 11 and 12: moves each line of a table towards the batch's rows that belong to it. */
export function updated(
  table: ops.Statistics,
  rows: ops.Statistics,
  lines: Value,
  { eta, gamma }: Rates,
) {
  const members = ops.transpose(oneHot(lines, table.mean.dimension(0)));
  const counts = ops.sum(members, WITHIN_ROWS);
  const rates = ops.minimum(eta, div(1, ops.maximum(counts, 1)));
  const gaps = sub(rows.mean, ops.take(table.mean, 0, lines));
  const moves = mul(rates, ops.matMul(members, gaps));
  const squares = mul(rates, ops.matMul(members, add(rows.variance, ops.square(gaps))));
  const shared = (own: Value) => {
    const average = div(ops.sum(own, OVER_ROWS), ops.sum(ops.minimum(counts, 1)));
    return gamma === 0 ? own : add(mul(1 - gamma, own), mul(gamma, average));
  };
  const gained = shared(sub(squares, ops.square(moves)));
  const lost = mul(shared(mul(rates, counts)), table.variance);
  return {
    mean: add(table.mean, shared(moves)),
    variance: ops.relu(add(table.variance, sub(gained, lost))),
  };
}

/** Eqs. 13 and 14: the statistics of an even mix of the classes, as one row for each table. */
export function balanced(tables: ops.Statistics, classCount: number): ops.Statistics {
  const classes = mapTable(tables, (part) =>
    ops.reshape(part, [-1, classCount, part.dimension(1)]),
  );
  const deviations = sub(classes.mean, ops.mean(classes.mean, WITHIN_ROWS));
  const between = div(ops.sum(ops.square(deviations), { axes: [1] }), classCount - 1);
  const within = mapTable(classes, (part) => ops.mean(part, { axes: [1] }));
  return { mean: within.mean, variance: add(within.variance, between) };
}

function listLayers(classifier: Classifier): Layer[] {
  requireBatchNorm(classifier);
  const layers: Layer[] = [];
  const batchNorm: ops.BatchNormMode = (input, layer) => {
    const { storedNames } = layer;
    const start = layers.at(-1)?.end ?? 0;
    const end = start + input.dimension(1);
    const name = storedNames.mean.replace(/\.running_mean$/, '');
    layers.push({ name, storedNames, start, end, positions: positionsOf(input) });
    return ops.storedStatistics(input, layer);
  };
  classifier.logits(ops.placeholder('input', [2, ...classifier.shape], 'float32'), { batchNorm });
  return layers;
}

function firstOf(byDomain: ops.Statistics): ops.Statistics {
  return mapTable(byDomain, (part) => ops.item(part, 0));
}

function columnsOf(table: ops.Statistics, { start, end }: Layer): ops.Statistics {
  return mapTable(table, (part) => ops.slice(part, 1, start, end));
}

function joinTables(tables: readonly ops.Statistics[], axis: number): ops.Statistics {
  const means = tables.map(({ mean }) => mean);
  const variances = tables.map(({ variance }) => variance);
  return { mean: ops.concat(means, axis), variance: ops.concat(variances, axis) };
}

function mapTable(table: ops.Statistics, convert: (part: Value) => Value): ops.Statistics {
  return { mean: convert(table.mean), variance: convert(table.variance) };
}

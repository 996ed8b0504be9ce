import {
  type BatchNormLayer,
  type BatchNormMode,
  type Compiled,
  concat,
  item,
  normalizeWith,
  numbersOf,
  placeholder,
  slice,
  type Statistics,
  storedStatistics,
  take,
  type Tensor,
  tensor,
  type Traced,
} from '@shiftwork/engine';
import type { Classifier } from '@shiftwork/learning';
import { at, entry, range } from '@shiftwork/protocol';
import { type AdapterContext, requireBatchNorm, type View } from '../adapter';
import { stackRows } from '../parts/stacking';
import { normalizeRows, positionsOf, rowStatistics } from '../parts/statistics';
import { viewOf } from '../parts/views';
import { balanced, mapTable, type Rates, type Table, updated } from './tables';

/** A batch-norm layer, and where its channels lie in a table. */
export interface Layer {
  name: string;
  storedNames: Record<keyof Table, string>;
  start: number;
  end: number;
  positions: number;
}

interface Pass {
  inputs: Tensor;
  tables: Table[];
  /** For each row, its table. */
  domains: Tensor;
  /** For each row, its line in all the tables together. */
  lines: Tensor;
}

interface Passed {
  view: View;
  tables: Table[];
  /** Each row's own statistics at the watched layer. */
  rows: Table;
}

/** The model with every batch norm reading class-balanced tables. */
export class BalancedNetwork {
  /** Every class has the stored statistics. */
  readonly sourceTable: Table;
  readonly read: Compiled<[Tensor, Table], Traced<View>>;
  private readonly classifier: Classifier;
  private readonly moveShared: Compiled<Pass, Traced<Passed>>;
  private readonly moveOwn: Compiled<Pass, Traced<Passed>>;

  constructor(
    { classifier, device }: AdapterContext,
    private readonly layers: Layer[],
    private readonly watched: Layer,
    rates: Rates,
  ) {
    this.classifier = classifier;
    this.sourceTable = { mean: this.stored('mean'), variance: this.stored('variance') };
    this.read = device.compile(([inputs, table]) => {
      const batchNorm: BatchNormMode = (input, layer) =>
        normalizeWith(input, this.statisticsOf(table, this.find(layer)), layer);
      return viewOf(classifier, inputs, { batchNorm });
    });
    this.moveShared = device.compile((pass) => this.definePass(pass, rates));
    this.moveOwn = device.compile((pass) => this.definePass(pass, { ...rates, gamma: 0 }));
  }

  /** A pass in which each layer first moves the one table, and then normalises with it. */
  async passGlobally(inputs: Tensor, table: Table, labels: number[]) {
    const domains = labels.map(() => 0);
    const passed = await this.moveShared(this.passOf(inputs, [table], labels, domains));
    return { ...passed, table: at(passed.tables, 0) };
  }

  /** The same, with each row in the table of its own domain. */
  async passByDomain(inputs: Tensor, tables: Table[], labels: number[], domains: number[]) {
    // Filled up to a power of two, so that few sizes need compiling.
    const size = 2 ** Math.ceil(Math.log2(tables.length));
    const filledUp = range(size).map((index) => tables[index] ?? this.sourceTable);
    return this.moveOwn(this.passOf(inputs, filledUp, labels, domains));
  }

  statisticsOf(table: Statistics, layer: Layer): Statistics {
    return firstOf(balanced(columnsOf(table, layer), this.classifier.classCount));
  }

  private passOf(inputs: Tensor, tables: Table[], labels: number[], domains: number[]): Pass {
    const lines = labels.map((label, row) => at(domains, row) * this.classifier.classCount + label);
    const asIndices = (values: number[]) => tensor(values, [values.length], 'int64');
    return { inputs, tables, domains: asIndices(domains), lines: asIndices(lines) };
  }

  private definePass({ inputs, tables, domains, lines }: Traced<Pass>, rates: Rates) {
    const { classCount } = this.classifier;
    const stacked = joinTables(tables, 0);
    const ofRows: Statistics[] = [];
    const movedParts: Statistics[] = [];
    const batchNorm: BatchNormMode = (input, layer) => {
      const rows = rowStatistics(input);
      const moved = updated(columnsOf(stacked, this.find(layer)), rows, lines, rates);
      ofRows.push(rows);
      movedParts.push(moved);
      const byDomain = balanced(moved, classCount);
      if (tables.length === 1) {
        return normalizeWith(input, firstOf(byDomain), layer);
      }
      const byRow = mapTable(byDomain, (part) => take(part, 0, domains));
      return normalizeRows(input, byRow, layer);
    };
    const view = viewOf(this.classifier, inputs, { batchNorm });
    const moved = joinTables(movedParts, 1);
    const tableAt = (index: number) =>
      mapTable(moved, (part) => slice(part, 0, index * classCount, (index + 1) * classCount));
    const rows = at(ofRows, this.layers.indexOf(this.watched));
    return { view, rows, tables: range(tables.length).map(tableAt) };
  }

  private find({ storedNames }: BatchNormLayer): Layer {
    const index = this.layers.findIndex((layer) => layer.storedNames.mean === storedNames.mean);
    return at(this.layers, index);
  }

  private stored(part: keyof Table): Tensor {
    const { model, classCount } = this.classifier;
    const tensors = this.layers.map((layer) =>
      entry(model.graph.initializers, layer.storedNames[part]),
    );
    const line = Float32Array.from(tensors.flatMap(numbersOf));
    return stackRows(new Array<Float32Array>(classCount).fill(line), [line.length]);
  }
}

export function listLayers(classifier: Classifier): Layer[] {
  requireBatchNorm(classifier);
  const layers: Layer[] = [];
  const batchNorm: BatchNormMode = (input, layer) => {
    const { storedNames } = layer;
    const start = layers.at(-1)?.end ?? 0;
    const end = start + input.dimension(1);
    const name = storedNames.mean.replace(/\.running_mean$/, '');
    layers.push({ name, storedNames, start, end, positions: positionsOf(input) });
    return storedStatistics(input, layer);
  };
  classifier.logits(placeholder('input', [2, ...classifier.shape], 'float32'), { batchNorm });
  return layers;
}

function firstOf(byDomain: Statistics): Statistics {
  return mapTable(byDomain, (part) => item(part, 0));
}

function columnsOf(table: Statistics, { start, end }: Layer): Statistics {
  return mapTable(table, (part) => slice(part, 1, start, end));
}

function joinTables(tables: readonly Statistics[], axis: number): Statistics {
  const means = tables.map(({ mean }) => mean);
  const variances = tables.map(({ variance }) => variance);
  return { mean: concat(means, axis), variance: concat(variances, axis) };
}

import {
  type BatchNormMode,
  type Compiled,
  concat,
  floatsOf,
  item,
  normalizeWith,
  placeholder,
  slice,
  type Statistics,
  storedStatistics,
  take,
  type Tensor,
  tensor,
  type Traced,
  type Value,
} from '@shiftwork/engine';
import type { Classifier } from '@shiftwork/learning';
import { at, entry, range } from '@shiftwork/protocol';
import { type AdapterContext, requireBatchNorm, type View } from '../adapter';
import { joinRows } from '../parts/memory';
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
        normalizeWith(input, this.statisticsOf(table, this.find(layer.storedNames.mean)), layer);
      return viewOf(classifier, inputs, { batchNorm });
    });
    this.moveShared = device.compile((pass) => this.definePass(pass, rates));
    this.moveOwn = device.compile((pass) => this.definePass(pass, { ...rates, gamma: 0 }));
  }

  /** A pass in which each layer first moves the one table, and then normalises with it. */
  async passGlobally(inputs: Tensor, table: Table, labels: number[]) {
    const passed = await this.moveShared(
      this.passOf(
        inputs,
        [table],
        labels,
        labels.map(() => 0),
      ),
    );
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
    const statistics = balanced(columnsOf(table, layer), this.classifier.classCount);
    return mapTable(statistics, (part) => item(part, 0));
  }

  private passOf(inputs: Tensor, tables: Table[], labels: number[], domains: number[]): Pass {
    const lines = labels.map((label, row) => at(domains, row) * this.classifier.classCount + label);
    const asIndices = (values: number[]) => tensor(values, [values.length], 'int64');
    return { inputs, tables, domains: asIndices(domains), lines: asIndices(lines) };
  }

  private definePass({ inputs, tables, domains, lines }: Traced<Pass>, rates: Rates) {
    const { classCount } = this.classifier;
    const stacked = joinTables(tables, 0);
    const visited: { rows: Statistics; moved: Statistics }[] = [];
    const batchNorm: BatchNormMode = (input, layer) => {
      const rows = rowStatistics(input);
      const moved = updated(
        columnsOf(stacked, this.find(layer.storedNames.mean)),
        rows,
        lines,
        rates,
      );
      visited.push({ rows, moved });
      const statistics = balanced(moved, classCount);
      return tables.length === 1
        ? normalizeWith(
            input,
            mapTable(statistics, (part) => item(part, 0)),
            layer,
          )
        : normalizeRows(
            input,
            mapTable(statistics, (part) => take(part, 0, domains)),
            layer,
          );
    };
    const view = viewOf(this.classifier, inputs, { batchNorm });
    const moved = joinTables(
      visited.map((each) => each.moved),
      1,
    );
    const tableAt = (index: number) =>
      mapTable(moved, (part) => slice(part, 0, index * classCount, (index + 1) * classCount));
    const { rows } = at(visited, this.layers.indexOf(this.watched));
    return { view, rows, tables: range(tables.length).map(tableAt) };
  }

  private find(storedMean: string): Layer {
    return at(
      this.layers,
      this.layers.findIndex(({ storedNames }) => storedNames.mean === storedMean),
    );
  }

  private stored(part: keyof Table): Tensor {
    const { model, classCount } = this.classifier;
    const values = Float32Array.from(
      this.layers.flatMap(({ storedNames }) => [
        ...floatsOf(entry(model.graph.initializers, storedNames[part])),
      ]),
    );
    return joinRows(
      range(classCount).map(() => values),
      [values.length],
    );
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

function columnsOf(table: Statistics, { start, end }: Layer): Statistics {
  return mapTable(table, (part) => slice(part, 1, start, end));
}

function joinTables(tables: readonly Statistics[], axis: number): Statistics {
  const join = (part: keyof Table): Value =>
    concat(
      tables.map((table) => table[part]),
      axis,
    );
  return { mean: join('mean'), variance: join('variance') };
}

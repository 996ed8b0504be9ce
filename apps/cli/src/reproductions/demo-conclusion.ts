import type { Table } from '@shiftwork/spec';
import { at, sumOf } from '@shiftwork/util';
import { judge } from './verdict';

const ATP = 'atp-online';
const NOT_BASELINES = ['client', 'corruption', 'rows', 'atp-batch', ATP];

/** What the target clients' accuracies show, whichever method wins. */
export function concludeDemo({ columns, rows }: Pick<Table, 'columns' | 'rows'>): string {
  const columnOf = (name: string) => rows.map((row) => Number(row[columns.indexOf(name)]));
  const sizes = columnOf('rows');
  const percentOf = (method: string) =>
    (100 * sumOf(columnOf(method).map((own, client) => own * at(sizes, client)))) / sumOf(sizes);

  const baselines = columns.filter((name) => !NOT_BASELINES.includes(name));
  const best = at(
    baselines.sort((one, other) => percentOf(other) - percentOf(one)),
    0,
  );
  const leads = columnOf(ATP).map((own, client) => own - at(columnOf(best), client));
  const rival = `best baseline, ${best} (${percentOf(best).toFixed(2)}%)`;
  const comparison = {
    shown: `It beats the ${rival}.`,
    'within the spread': `These ${rows.length} clients cannot tell it from the ${rival}.`,
    'not shown': `The ${rival}, beats it.`,
  }[judge(leads)];

  const gain = percentOf(ATP) - percentOf('source');
  const change = `${Math.abs(gain).toFixed(2)} points ${gain < 0 ? 'less' : 'more'}`;
  const result = `ATP-online gets ${percentOf(ATP).toFixed(2)}% of the new clients' images right`;
  return `${result}, ${change} than the unadapted model.\n${comparison}`;
}

import type { Cell, Table } from '@shiftwork/protocol';
import CliTable from 'cli-table3';
import { formatNumber, paint, printable } from './text';

const BORDERS = ['top', 'bottom', 'left', 'right', 'mid', 'middle'];
const CORNERS = ['top', 'bottom'].flatMap((side) =>
  ['left', 'mid', 'right'].map((end) => `${side}-${end}`),
);
const NO_LINES = [...BORDERS, ...CORNERS, 'left-mid', 'mid-mid', 'right-mid'].map(
  (name) => [name, ''] as const,
);

export function formatTable({ columns, rows }: Omit<Table, 'version'>): string {
  const valuesOf = (column: number) => rows.map((row) => row[column]);
  const isNumeric = (column: number) => valuesOf(column).some((cell) => typeof cell === 'number');
  const table = new CliTable({
    head: columns.map((column) => paint('bold', printable(column))),
    colAligns: columns.map((_, column) => (isNumeric(column) ? 'right' : 'left')),
    chars: Object.fromEntries(NO_LINES),
    style: { head: [], border: [], 'padding-left': 2, 'padding-right': 0, compact: true },
  });
  table.push(...rows.map((row) => row.map(formatCell)));
  return table.toString().replace(/ +$/gm, '');
}

function formatCell(cell: Cell): string {
  return typeof cell === 'number' ? formatNumber(cell) : printable(String(cell ?? ''));
}

import type { Cell, Table } from '@shiftwork/protocol';
import {
  type ColumnDef,
  getCoreRowModel,
  getPaginationRowModel,
  getSortedRowModel,
  type Table as TableModel,
  useReactTable,
} from '@tanstack/react-table';
import { type CSSProperties, type ReactNode, useMemo } from 'react';
import { formatCell } from './format';

const PAGE_SIZE = 10;
const SORTS = { asc: 'ascending', desc: 'descending' } as const;

interface DataTableProps {
  table: Table;
  /** Draws some cells in its own way. */
  draw?: (column: string, cell: Cell) => ReactNode;
  /** Whether real numbers get a bar that compares them within their column. */
  hasBars?: boolean;
}

export function DataTable({ table, draw, hasBars }: DataTableProps) {
  const columns = useMemo(() => table.columns.map(defineColumn), [table.columns]);
  const looks = useMemo(() => table.columns.map((_, index) => lookOf(table, index)), [table]);
  const model = useReactTable({
    data: table.rows,
    columns,
    getCoreRowModel: getCoreRowModel(),
    getSortedRowModel: getSortedRowModel(),
    getPaginationRowModel: getPaginationRowModel(),
    initialState: { pagination: { pageSize: PAGE_SIZE } },
    autoResetPageIndex: false,
  });
  return (
    <>
      <div className="scroller">
        <table>
          <thead>
            <tr>
              {model.getAllColumns().map((column, index) => {
                const sort = column.getIsSorted();
                return (
                  <th
                    key={index}
                    className={looks[index]?.align}
                    aria-sort={sort ? SORTS[sort] : undefined}
                  >
                    <button onClick={column.getToggleSortingHandler()}>
                      {table.columns[index]}
                    </button>
                  </th>
                );
              })}
            </tr>
          </thead>
          <tbody>
            {model.getRowModel().rows.map(({ id, original }) => (
              <tr key={id}>
                {original.map((cell, index) => (
                  <td
                    key={index}
                    className={looks[index]?.align}
                    title={String(cell ?? '')}
                    style={hasBars ? barOf(cell, looks[index]?.longest) : undefined}
                  >
                    {draw?.(table.columns[index] ?? '', cell) ?? formatCell(cell)}
                  </td>
                ))}
              </tr>
            ))}
          </tbody>
        </table>
      </div>
      {model.getPageCount() > 1 && <Pager model={model} />}
    </>
  );
}

function Pager({ model }: { model: TableModel<Cell[]> }) {
  const first = model.getState().pagination.pageIndex * PAGE_SIZE;
  const count = model.getRowCount();
  return (
    <footer className="pager">
      {first + 1}–{Math.min(first + PAGE_SIZE, count)} of {count}
      <button className="quiet" disabled={!model.getCanPreviousPage()} onClick={model.previousPage}>
        Previous
      </button>
      <button className="quiet" disabled={!model.getCanNextPage()} onClick={model.nextPage}>
        Next
      </button>
    </footer>
  );
}

function defineColumn(_name: string, index: number): ColumnDef<Cell[]> {
  return { id: String(index), accessorFn: (row) => row[index] ?? undefined, sortUndefined: 'last' };
}

function lookOf({ rows }: Table, index: number) {
  const numbers = rows.map((row) => row[index]).filter((cell) => typeof cell === 'number');
  const longest = numbers.reduce((most, value) => Math.max(most, Math.abs(value)), 0);
  return {
    align: numbers.length > 0 ? 'number' : undefined,
    longest: numbers.every(Number.isInteger) || new Set(numbers).size === 1 ? undefined : longest,
  };
}

function barOf(cell: Cell, longest?: number): CSSProperties | undefined {
  if (typeof cell !== 'number' || !longest) {
    return undefined;
  }
  const colour = cell < 0 ? 'var(--bar-negative)' : 'var(--bar)';
  return {
    backgroundImage: `linear-gradient(${colour}, ${colour})`,
    backgroundSize: `${(88 * Math.abs(cell)) / longest}% 64%`,
  };
}

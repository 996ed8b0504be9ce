import { at, isFinal, type Job, type JobFilter, lookUp, SUMMARY_SORT } from '@shiftwork/protocol';
import { useVirtualizer } from '@tanstack/react-virtual';
import { type KeyboardEvent, useEffect, useRef } from 'react';
import { formatCell, formatDuration, nameOf } from '../../parts/format';
import { toggled, useUrlQuery } from '../../parts/hooks';
import { Age, JobLink, Status } from '../../parts/job';
import { type JobList, useFreshRows } from './use-job-list';

const ROW_HEIGHT = 42;
const ROWS_AHEAD = 30;
const TEXT_SORTS = ['name', 'status', 'kind'];

interface JobTableProps {
  list: JobList;
  filter: Partial<JobFilter>;
  metrics: string[];
  selected: string[];
  onSelect: (ids: string[]) => void;
}

/** Only the rows in view exist in the page. */
export function JobTable({ list, filter, metrics, selected, onSelect }: JobTableProps) {
  const { frame, rows, before, after } = useWindow(list, filter);
  const sortable = (sort: string, label: string, className?: string) => (
    <SortHeader key={sort} sort={sort} label={label} className={className} filter={filter} />
  );
  return (
    <div className="card job-table" ref={frame}>
      <table
        aria-label="Jobs"
        onKeyDown={moveFocus}
        style={{ minWidth: 900 + 150 * metrics.length }}
      >
        <thead>
          <tr>
            <th className="choice" aria-label="Select" />
            {sortable('name', 'Name')}
            {sortable('status', 'Status', 'status-column')}
            {sortable('kind', 'Kind', 'kind-column')}
            {metrics.map((key) => sortable(SUMMARY_SORT + key, key, 'number metric-column'))}
            {sortable('duration', 'Duration', 'number narrow')}
            <th className="narrow">Project</th>
            {sortable('created', 'Created', 'narrow')}
          </tr>
        </thead>
        <tbody>
          <tr aria-hidden style={{ height: before }} />
          {rows.map((job) => (
            <JobRow
              key={job.id}
              job={job}
              metrics={metrics}
              isSelected={selected.includes(job.id)}
              onToggle={() => onSelect(toggled(selected, job.id))}
            />
          ))}
          <tr aria-hidden style={{ height: after }} />
        </tbody>
      </table>
    </div>
  );
}

function useWindow(list: JobList, filter: Partial<JobFilter>) {
  const frame = useRef<HTMLDivElement>(null);
  const virtualizer = useVirtualizer({
    count: list.jobs.length,
    getScrollElement: () => frame.current,
    estimateSize: () => ROW_HEIGHT,
    overscan: 8,
  });
  const items = virtualizer.getVirtualItems();
  const rows = items.map(({ index }) => at(list.jobs, index));
  const last = items.at(-1);
  const isAtTop = virtualizer.scrollOffset === 0;
  const isNearEnd = (last?.index ?? 0) + ROWS_AHEAD > list.jobs.length;
  useFreshRows(list, rows);
  useEffect(() => {
    if (isAtTop && list.isLong) {
      list.shrink();
    } else if (!isAtTop && isNearEnd && list.canGrow) {
      list.grow();
    }
  }, [isAtTop, isNearEnd, list]);
  useEffect(() => {
    frame.current?.scrollTo({ top: 0 });
  }, [JSON.stringify(filter)]);
  const after = virtualizer.getTotalSize() - (last?.end ?? 0);
  return { frame, rows, before: items[0]?.start ?? 0, after };
}

interface SortHeaderProps {
  sort: string;
  label: string;
  className?: string;
  filter: Partial<JobFilter>;
}

function SortHeader({ sort, label, className, filter }: SortHeaderProps) {
  const [, changeQuery] = useUrlQuery();
  const isSorted = filter.sort === sort;
  const direction = filter.order === 'asc' ? 'ascending' : 'descending';
  const willAscend = isSorted ? filter.order === 'desc' : TEXT_SORTS.includes(sort);
  return (
    <th className={className} aria-sort={isSorted ? direction : undefined} title={label}>
      <button onClick={() => changeQuery({ sort, order: willAscend ? 'asc' : undefined })}>
        {label}
      </button>
    </th>
  );
}

interface JobRowProps {
  job: Job;
  metrics: string[];
  isSelected: boolean;
  onToggle: () => void;
}

function JobRow({ job, metrics, isSelected, onToggle }: JobRowProps) {
  const [, changeQuery] = useUrlQuery();
  const progress = isFinal(job.status) ? null : job.progress;
  return (
    <tr style={{ height: ROW_HEIGHT }} data-selected={isSelected}>
      <td className="choice">
        <input
          type="checkbox"
          aria-label={`Select ${nameOf(job)}`}
          checked={isSelected}
          onChange={onToggle}
        />
      </td>
      <td>
        <JobLink id={job.id} job={job} />
        {job.spec.tags.map((tag, index) => (
          <button key={index} className="tag" onClick={() => changeQuery({ tag })}>
            {tag}
          </button>
        ))}
      </td>
      <td title={job.error?.message ?? job.waitingFor ?? undefined}>
        <Status status={job.status} />
        {progress && <progress value={progress.done} max={progress.total} />}
      </td>
      <td className="muted">{job.kind}</td>
      {metrics.map((key) => (
        <td key={key} className="number">
          {formatCell(lookUp(job.summary, key))}
        </td>
      ))}
      <td className="number muted">{formatDuration(job)}</td>
      <td>
        <button className="plain muted" onClick={() => changeQuery({ project: job.project })}>
          {job.project}
        </button>
      </td>
      <td className="muted">
        <Age time={job.createdAt} />
      </td>
    </tr>
  );
}

/** The arrow keys go to the same control of the next row. */
function moveFocus(event: KeyboardEvent<HTMLElement>): void {
  const target = event.target as HTMLElement;
  const row = target.closest('tbody tr');
  const neighbours: Record<string, Element | null | undefined> = {
    ArrowDown: row?.nextElementSibling,
    ArrowUp: row?.previousElementSibling,
  };
  const next = neighbours[event.key]?.querySelector<HTMLElement>(
    target.matches('input') ? 'input' : 'a',
  );
  if (next) {
    event.preventDefault();
    next.focus();
  }
}

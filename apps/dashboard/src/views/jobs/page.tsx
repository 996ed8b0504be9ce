import { groupBy, type Job } from '@shiftwork/protocol';
import { useMemo, useState } from 'react';
import { Link } from 'wouter';
import { useTitle, useUrlQuery } from '../../parts/hooks';
import { compareLink } from '../../parts/job';
import { Empty, Failure, Loading } from '../../parts/states';
import { Filters, MetricChoice, useFilter } from './filters';
import { JobTable } from './table';
import { useJobList } from './use-job-list';

const METRICS_BY_DEFAULT = 2;

export function JobsPage() {
  useTitle('Jobs');
  const [query] = useUrlQuery();
  const filter = useFilter();
  const list = useJobList(filter);
  const [selected, setSelected] = useState<string[]>([]);
  const known = useMemo(() => commonestMetrics(list.jobs), [list.jobs]);
  const metrics = query.has('metric')
    ? query.getAll('metric').filter(Boolean)
    : known.slice(0, METRICS_BY_DEFAULT);
  const isFiltered = ['search', 'status', 'kind', 'project', 'tag', 'parent'].some((name) =>
    query.has(name),
  );
  return (
    <div className="filling">
      <div className="toolbar">
        <h1>Jobs</h1>
        {selected.length > 0 && (
          <>
            <button className="quiet" onClick={() => setSelected([])}>
              Clear selection
            </button>
            <Link href={compareLink(selected)} className="button primary">
              Compare {selected.length}
            </Link>
          </>
        )}
      </div>
      <Filters>
        <MetricChoice known={known} chosen={metrics} />
      </Filters>
      <Failure error={list.error} retry={list.retry} />
      {list.isPending && <Loading />}
      {list.jobs.length > 0 && (
        <JobTable
          list={list}
          filter={filter}
          metrics={metrics}
          selected={selected}
          onSelect={setSelected}
        />
      )}
      {list.isEmpty && (isFiltered ? <NoMatch /> : <NoJobs />)}
    </div>
  );
}

function NoMatch() {
  return (
    <Empty title="No job matches">
      <Link href="/">Clear the filters</Link>
    </Empty>
  );
}

function NoJobs() {
  return (
    <Empty title="No jobs yet">
      <Link href="/new">Start from an example</Link>, or run <code>shiftwork demo</code>.
    </Empty>
  );
}

/** Scores on training data come last, since they say least about a job. */
function commonestMetrics(jobs: Job[]): string[] {
  const keys = jobs.flatMap(({ summary }) => Object.keys(summary));
  const ranked = [...groupBy(keys, (key) => key)].map(([key, { length }]) => {
    return { key, weight: /(^|\/)train\//.test(key) ? 0 : length };
  });
  return ranked.sort((first, second) => second.weight - first.weight).map(({ key }) => key);
}

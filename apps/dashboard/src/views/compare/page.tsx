import { type Job, lookUp } from '@shiftwork/protocol';
import { useQuery } from '@tanstack/react-query';
import { Link } from 'wouter';
import { Curves } from '../../charts/curves';
import { Legend, Swatch } from '../../charts/figure';
import { useSeries } from '../../charts/use-series';
import { Card } from '../../parts/card';
import { formatCell, MISSING, nameOf } from '../../parts/format';
import { useTitle, useUrlQuery } from '../../parts/hooks';
import { JobLink } from '../../parts/job';
import { Empty, Failure, Loaded } from '../../parts/states';
import { jobsByIdQuery } from '../../server/queries';
import { specDifferences } from './differences';

export function ComparePage() {
  useTitle('Compare');
  const [query] = useUrlQuery();
  const ids = [...new Set(query.getAll('job'))];
  const found = useQuery(jobsByIdQuery(ids));
  const inOrder = (jobs: Job[]) => ids.flatMap((id) => jobs.find((job) => job.id === id) ?? []);
  return (
    <>
      <div className="toolbar">
        <h1>Compare</h1>
      </div>
      <Loaded query={found}>
        {(jobs) => (
          <>
            {jobs.length < ids.length && (
              <p className="notice warning">
                {ids.length - jobs.length} of these jobs cannot be found.
              </p>
            )}
            {jobs.length > 0 ? (
              <Comparison jobs={inOrder(jobs)} />
            ) : (
              <Empty title="Nothing to compare">
                Tick some <Link href="/">jobs</Link>, and choose Compare.
              </Empty>
            )}
          </>
        )}
      </Loaded>
    </>
  );
}

function Comparison({ jobs }: { jobs: Job[] }) {
  const { series, error } = useSeries(jobs);
  const differences = specDifferences(jobs).map(({ path, values }) => ({
    path,
    cells: values.map(formatValue),
  }));
  const metrics = [...new Set(jobs.flatMap(({ summary }) => Object.keys(summary)))];
  const results = metrics.map((path) => ({
    path,
    cells: jobs.map(({ summary }) => formatCell(lookUp(summary, path))),
  }));
  return (
    <div className="stack">
      <Card title="What differs">
        <SideBySide jobs={jobs} rows={differences} />
        {differences.length === 0 && <p className="muted">Their specs are the same.</p>}
      </Card>
      <Failure error={error} />
      {series.length > 0 && (
        <Curves series={series} legend={<Legend labels={jobs.map(nameOf)} />} />
      )}
      {results.length > 0 && (
        <Card title="Results">
          <SideBySide jobs={jobs} rows={results} />
        </Card>
      )}
    </div>
  );
}

function SideBySide({ jobs, rows }: { jobs: Job[]; rows: { path: string; cells: string[] }[] }) {
  return (
    <div className="scroller">
      <table className="side-by-side" style={{ minWidth: 240 + 200 * jobs.length }}>
        <thead>
          <tr>
            <td />
            {jobs.map((job, index) => (
              <th key={job.id}>
                <Swatch index={index} />
                <JobLink id={job.id} job={job} />
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map(({ path, cells }) => (
            <tr key={path}>
              <th scope="row">{path}</th>
              {cells.map((cell, index) => (
                <td key={index} title={cell}>
                  {cell}
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}

/** In full, since rounding could make two values look equal. */
function formatValue(value: unknown): string {
  return typeof value === 'string' ? value : (JSON.stringify(value) ?? MISSING);
}

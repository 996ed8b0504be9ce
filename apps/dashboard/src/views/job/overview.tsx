import { isFinal, type Job, type Summary } from '@shiftwork/protocol';
import { useQuery } from '@tanstack/react-query';
import { Link } from 'wouter';
import { Curves } from '../../charts/curves';
import { useSeries } from '../../charts/use-series';
import { Outputs } from '../../outputs/outputs';
import { Numbers } from '../../parts/numbers';
import { Empty, Failure, Loaded } from '../../parts/states';
import { childrenQuery } from '../../server/queries';
import { PipelineGraph } from '../pipeline/graph';
import { SweepView } from '../sweep/view';

const MOST_TILES = 8;

export function Overview({ job }: { job: Job }) {
  switch (job.kind) {
    case 'sweep':
      return (
        <>
          <SweepView job={job} />
          <Outputs job={job} except={['trials']} />
        </>
      );
    case 'pipeline':
      return <PipelineOverview job={job} />;
    default:
      return <RunOverview job={job} />;
  }
}

function RunOverview({ job }: { job: Job }) {
  const { series, error, isPending } = useSeries([job]);
  const count = series.length + Object.keys({ ...job.summary, ...job.outputs }).length;
  const hasTiles = Object.keys(job.summary).length <= MOST_TILES;
  return (
    <>
      <Failure error={error} />
      {hasTiles && <SummaryView summary={job.summary} />}
      {series.length > 0 && <Curves series={series} />}
      <Outputs job={job} />
      {!hasTiles && <SummaryView summary={job.summary} />}
      {count === 0 && !isPending && (
        <Empty title={isFinal(job.status) ? 'It reported no metrics' : 'No metrics yet'}>
          {job.kind === 'command' && (
            <>
              A script reports them through <code>$SHIFTWORK_METRICS</code> or MLflow.{' '}
            </>
          )}
          <Link href={`/jobs/${job.id}/logs`}>See its logs</Link>
        </Empty>
      )}
    </>
  );
}

function PipelineOverview({ job }: { job: Job }) {
  const steps = useQuery(childrenQuery(job));
  const { series, error } = useSeries(steps.data ?? [], ({ key }) => `${key}/`);
  return (
    <>
      <Loaded query={steps}>{(children) => <PipelineGraph job={job} steps={children} />}</Loaded>
      <Failure error={error} />
      {series.length > 0 && <Curves series={series} />}
      <Outputs job={job} />
      <SummaryView summary={job.summary} />
    </>
  );
}

function SummaryView({ summary }: { summary: Summary }) {
  const entries = Object.entries(summary);
  const hasTiles = entries.length <= MOST_TILES;
  return (
    entries.length > 0 && (
      <section aria-label="Summary">
        {!hasTiles && <h2>Summary</h2>}
        <Numbers entries={entries} look={hasTiles ? 'tiles' : 'list'} />
      </section>
    )
  );
}

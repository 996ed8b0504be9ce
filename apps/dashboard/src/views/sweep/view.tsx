import { at, type Cell, type Job, type Table } from '@shiftwork/protocol';
import { useQuery } from '@tanstack/react-query';
import { useMemo } from 'react';
import { Link } from 'wouter';
import { Figure } from '../../charts/figure';
import { Download } from '../../outputs/download';
import { Card } from '../../parts/card';
import { DataTable } from '../../parts/data-table';
import { formatCell, formatNumber } from '../../parts/format';
import { compareLink, Status } from '../../parts/job';
import { Empty, Loaded } from '../../parts/states';
import { following } from '../../server/queries';
import { client } from '../../server/session';
import { plotBestSoFar, plotLeaders } from './charts';
import { plotParallel } from './parallel';
import { labelOf, readStudy, type Study } from './study';

const MOST_COMPARED = 5;

export function SweepView({ job }: { job: Job }) {
  const query = useQuery(following(job, 'trials', () => readTrials(job)));
  return (
    <Loaded query={query}>
      {(table) =>
        table.rows.length > 0 ? <Trials job={job} table={table} /> : <Empty title="No trials yet" />
      }
    </Loaded>
  );
}

async function readTrials({ id, outputs, finishedAt }: Job): Promise<Table> {
  const isStored = finishedAt && outputs.trials;
  return isStored
    ? ((await client().output(id, 'trials')).json() as Promise<Table>)
    : client().trials(id);
}

function Trials({ job, table }: { job: Job; table: Table }) {
  const study = useMemo(() => readStudy(job, table), [job.spec, table]);
  const shown = useMemo(() => leaderboardOf(table), [table]);
  const leaders = study.trials.slice(0, MOST_COMPARED).map(({ jobs }) => at(jobs, 0));
  const aside = (
    <>
      <Link className="button quiet" href={compareLink(leaders)}>
        Compare the first {leaders.length}
      </Link>
      <Link className="button quiet" href={`/?parent=${job.id}`}>
        All runs
      </Link>
      {job.outputs.trials && <Download job={job} name="trials" output={job.outputs.trials} />}
    </>
  );
  return (
    <section className="stack" aria-label="Trials">
      {study.ranked.length > 0 && <Findings study={study} />}
      <Card title="Leaderboard" aside={aside}>
        <DataTable table={shown} draw={(column, cell) => drawCell(study, column, cell)} />
      </Card>
    </section>
  );
}

function Findings({ study }: { study: Study }) {
  const best = at(study.ranked, 0);
  const plots = useMemo(
    () => ({
      best: plotBestSoFar(study),
      leaders: plotLeaders(study),
      parallel: plotParallel(study),
    }),
    [study],
  );
  const leaders = best.interval ? 'Leaders, with 95% intervals over seeds' : 'Leaders';
  return (
    <>
      <dl className="tiles">
        <div>
          <dt>
            Best {study.objective?.metric}, in trial {best.number}
          </dt>
          <dd>
            {formatNumber(best.objective)}
            {best.interval && <small> ± {formatNumber(best.interval[1] - best.objective)}</small>}
          </dd>
        </div>
        {study.fields.map(({ path, label }, index) => (
          <div key={path}>
            <dt>{label}</dt>
            <dd>{formatCell(best.point[index])}</dd>
          </div>
        ))}
      </dl>
      <div className="panels">
        <Card title="Best so far">
          <Figure options={plots.best} label="The objective by trial" />
        </Card>
        <Card title={leaders}>
          <Figure options={plots.leaders} label={leaders} />
        </Card>
        <Card title="Parallel coordinates" isWide>
          <Figure options={plots.parallel} label="Each trial's values and objective" />
        </Card>
      </div>
    </>
  );
}

/** Without the jobs' ids, which become links, and without columns that are empty. */
function leaderboardOf({ columns, rows }: Table): Table {
  const isKept = columns.map(
    (name, index) => name !== 'jobs' && rows.some((row) => row[index] !== null),
  );
  const kept = <Item,>(items: Item[]) => items.filter((_, index) => isKept[index]);
  return { version: 1, columns: kept(columns).map(labelOf), rows: rows.map(kept) };
}

function drawCell({ trials }: Study, column: string, cell: Cell) {
  if (column === 'status') {
    return <Status status={String(cell)} />;
  }
  const jobs = column === 'trial' ? trials.find(({ number }) => number === cell)?.jobs : undefined;
  return (
    jobs && (
      <Link href={jobs.length > 1 ? compareLink(jobs) : `/jobs/${jobs[0]}`}>
        {formatCell(cell)}
      </Link>
    )
  );
}

import type { Client } from '@shiftwork/client';
import { type Job, type Table, tableSchema } from '@shiftwork/spec';
import { isRecord, lookUp } from '@shiftwork/util';
import { formatTable } from './table';
import { printable } from './text';

const TRIALS_SHOWN = 10;
const RUNGS_SHOWN = 8;
const METRICS_SHOWN = 6;

const HEADINGS = {
  pareto: 'The Pareto front:\n',
  importance: "Each field's share in how the results vary:\n",
};

/** The leading trials of each sweep among a job's outputs, with its front and its fields' shares. */
export async function describeTrials(client: Client, job: Job): Promise<string[]> {
  const sections: string[] = [];
  for (const [name, { type }] of Object.entries(job.outputs)) {
    const [, kind] = /(?:^|\/)(trials|pareto|importance)$/.exec(name) ?? [];
    if (type === 'table' && kind !== undefined) {
      const table = tableSchema.parse(await (await client.output(job.id, name)).json());
      const shown =
        kind === 'trials'
          ? leadersOf(table)
          : { ...table, rows: table.rows.slice(0, TRIALS_SHOWN), hint: '' };
      const hidden = table.rows.length - TRIALS_SHOWN;
      const more = hidden > 0 ? `\n${hidden} more are in the output "${printable(name)}".` : '';
      sections.push((lookUp(HEADINGS, kind) ?? '') + formatTable(shown) + more + shown.hint);
    }
  }
  return sections;
}

/** Metrics are left out where there is an objective, or they are too many. So are empty columns. */
function leadersOf({ columns, rows }: Table): Pick<Table, 'columns' | 'rows'> & { hint: string } {
  const shown = rows.slice(0, TRIALS_SHOWN);
  const [first, last] = [columns.indexOf('finished') + 1, columns.lastIndexOf('jobs')];
  const isRanked = columns.includes('deviation');
  const isTooWide = !isRanked && last - first > METRICS_SHOWN;
  const end = isRanked || isTooWide ? first : last;
  const isKept = (_: unknown, index: number) =>
    index < end && shown.some((row) => row[index] !== null);
  return {
    columns: columns.filter(isKept),
    rows: shown.map((row) => row.filter(isKept)),
    hint: isTooWide ? '\n"shiftwork export JOB -m METRIC" makes a table of their metrics.' : '',
  };
}

export async function describeReuse(client: Client, job: Job): Promise<string> {
  const steps =
    job.kind === 'pipeline' ? await client.jobs({ parent: job.id, limit: 1000 }) : undefined;
  const reused = steps?.items.filter(({ reusedFrom }) => reusedFrom !== null) ?? [];
  return reused
    .map(
      ({ name, reusedFrom }) =>
        `The step ${printable(name ?? '')} was reused from the job ${reusedFrom}.`,
    )
    .join('\n');
}

/** How a sweep's trials will be ranked, and where they will be judged. */
export function describeJudging(job: Job): string[] {
  const objectives =
    job.kind === 'sweep' ? [job.spec.params.objective].flat().filter(isRecord) : [];
  const sentences = objectives.map(({ goal, metric, step }) => {
    const best = goal === 'maximize' ? 'highest' : 'lowest';
    const when = step === 'best' ? ', at any step' : '';
    return printable(`The ${best} "${String(metric)}" is best${when}.`);
  });
  return objectives.length > 0 ? [...sentences, ...describeRungs(job)] : [];
}

function describeRungs({ spec }: Job): string[] {
  const { stopping } = spec.params;
  if (!isRecord(stopping) || !Array.isArray(stopping.rungs)) {
    return [];
  }
  const more = stopping.rungs.length > RUNGS_SHOWN ? ', ...' : '.';
  const rungs = stopping.rungs.slice(0, RUNGS_SHOWN).join(', ');
  return [`Trials are judged at the ${String(stopping.unit)}s ${rungs}${more}`];
}

import type { Client } from '@shiftwork/client';
import { isRecord, type Job, type Table, tableSchema } from '@shiftwork/protocol';
import { formatTable } from './table';
import { printable } from './text';

const TRIALS_SHOWN = 10;
const RUNGS_SHOWN = 8;

/** The leading trials of each sweep among a job's outputs. */
export async function describeTrials(client: Client, job: Job): Promise<string[]> {
  const sections: string[] = [];
  for (const [name, { type }] of Object.entries(job.outputs)) {
    if (type === 'table' && /(^|\/)trials$/.test(name)) {
      const table = tableSchema.parse(await (await client.output(job.id, name)).json());
      const hidden = table.rows.length - TRIALS_SHOWN;
      const more = hidden > 0 ? `\n${hidden} more are in the output "${printable(name)}".` : '';
      sections.push(formatTable(leadersOf(table)) + more);
    }
  }
  return sections;
}

/** Where there is an objective, the other metrics are left out. So are empty columns. */
function leadersOf({ columns, rows }: Table): Pick<Table, 'columns' | 'rows'> {
  const shown = rows.slice(0, TRIALS_SHOWN);
  const end = columns.includes('deviation')
    ? columns.indexOf('finished') + 1
    : columns.lastIndexOf('jobs');
  const isKept = (_: unknown, index: number) =>
    index < end && shown.some((row) => row[index] !== null);
  return { columns: columns.filter(isKept), rows: shown.map((row) => row.filter(isKept)) };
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

/** Where a sweep's trials will be judged. */
export function describeRungs({ spec }: Job): string[] {
  const { stopping } = spec.params;
  if (spec.kind !== 'sweep' || !isRecord(stopping) || !Array.isArray(stopping.rungs)) {
    return [];
  }
  const more = stopping.rungs.length > RUNGS_SHOWN ? ', ...' : '.';
  const rungs = stopping.rungs.slice(0, RUNGS_SHOWN).join(', ');
  return [`Trials are judged at the ${String(stopping.unit)}s ${rungs}${more}`];
}

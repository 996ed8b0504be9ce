import { type Cell, isRecord, type Job, type Table } from '@shiftwork/protocol';

export interface Trial {
  number: number;
  status: string;
  /** Its value for each of the study's fields. */
  point: Cell[];
  /** The mean over its seeds, once they have all succeeded. */
  objective?: number;
  interval?: [number, number];
  jobs: string[];
}

export interface Study {
  fields: { path: string; label: string; isLogarithmic: boolean }[];
  objective?: { metric: string; goal: 'minimize' | 'maximize' };
  /** The best first. */
  trials: Trial[];
  ranked: (Trial & { objective: number })[];
}

export function readStudy({ spec: { params } }: Job, { columns, rows }: Table): Study {
  const fields = Object.entries(params.space as Record<string, unknown>).map(([path, range]) => ({
    path,
    label: labelOf(path),
    isLogarithmic: isRecord(range) && range.log === true,
  }));
  const trials = rows.map((row): Trial => {
    const cellOf = (column: string) => row[columns.indexOf(column)] ?? null;
    const [objective, low, high] = ['objective', 'low', 'high'].map(cellOf);
    const status = String(cellOf('status'));
    return {
      number: Number(cellOf('trial')),
      status,
      point: fields.map(({ path }) => cellOf(path)),
      objective: status === 'succeeded' && typeof objective === 'number' ? objective : undefined,
      interval: typeof low === 'number' && typeof high === 'number' ? [low, high] : undefined,
      jobs: String(row[columns.lastIndexOf('jobs')]).split(' '),
    };
  });
  const ranked = trials.flatMap(({ objective, ...trial }) =>
    objective === undefined ? [] : { ...trial, objective },
  );
  return { fields, objective: params.objective as Study['objective'], trials, ranked };
}

export function labelOf(path: string): string {
  return path.replace(/^params\./, '');
}

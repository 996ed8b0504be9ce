import { isRecord, type Job, joinPath } from '@shiftwork/protocol';

export interface Difference {
  path: string;
  /** One for each job. A job that lacks the field has none. */
  values: unknown[];
}

/** The fields that are not the same in all jobs. What a script told MLflow counts too. */
export function specDifferences(jobs: Job[]): Difference[] {
  const fields = jobs.map(({ spec, tracked }) => {
    return new Map(leavesOf({ ...spec, name: undefined, tracked: tracked?.params }));
  });
  const paths = new Set(fields.flatMap((own) => [...own.keys()]));
  return [...paths]
    .map((path) => ({ path, values: fields.map((own) => own.get(path)) }))
    .filter(({ values }) => new Set(values.map((value) => JSON.stringify(value))).size > 1);
}

/** A list of plain values counts as one value. */
function leavesOf(value: unknown, path = ''): [string, unknown][] {
  const isBranch = isRecord(value) || (Array.isArray(value) && value.some(isRecord));
  if (!isBranch) {
    return [[path, value]];
  }
  return Object.entries(value).flatMap(([key, child]) => leavesOf(child, joinPath(path, key)));
}

import { isFinal, type Job, type JobFilter, type MetricCurve } from '@shiftwork/protocol';
import { queryOptions } from '@tanstack/react-query';
import { client } from './session';

export const REFRESH_MS = 1500;

/** The most ids that one request may name. */
const MOST_IDS = 200;

/** Repeats while the job runs, and once more when it has ended. */
export function following<Data>(job: Job, name: string, read: () => Promise<Data>) {
  return queryOptions({
    queryKey: [name, job.id, job.finishedAt],
    queryFn: read,
    refetchInterval: isFinal(job.status) ? false : REFRESH_MS,
    placeholderData: (before, query) => (query?.queryKey[1] === job.id ? before : undefined),
  });
}

export function jobQuery(id: string) {
  return queryOptions({
    queryKey: ['job', id],
    queryFn: () => client().job(id),
    refetchInterval: ({ state }) =>
      state.data && !isFinal(state.data.status) ? REFRESH_MS : false,
  });
}

export function listQuery(filter: Partial<JobFilter>) {
  return queryOptions({
    queryKey: ['list', filter],
    queryFn: () => client().jobs(filter),
    refetchInterval: REFRESH_MS,
  });
}

export function jobsByIdQuery(ids: string[]) {
  const id = [...new Set(ids)].sort().slice(0, MOST_IDS);
  return queryOptions({
    queryKey: ['by-id', id],
    queryFn: async () =>
      id.length > 0 ? (await client().jobs({ id, limit: MOST_IDS })).items : [],
    refetchInterval: ({ state }) =>
      state.data?.every(({ status }) => isFinal(status)) ? false : REFRESH_MS,
  });
}

/** The oldest first. */
export function childrenQuery(job: Job) {
  return following(job, 'children', async () => {
    const { items } = await client().jobs({ parent: job.id, order: 'asc', limit: 1000 });
    return items;
  });
}

export function curvesQuery(job: Job) {
  return following(job, 'curves', async () => {
    const curves: MetricCurve[] = [];
    let cursor: string | undefined;
    do {
      const page = await client().curves(job.reusedFrom ?? job.id, { cursor });
      curves.push(...page.items);
      cursor = page.next ?? undefined;
    } while (cursor);
    return curves;
  });
}

export const kindsQuery = queryOptions({
  queryKey: ['kinds'],
  queryFn: async () => (await client().kinds()).items,
  staleTime: Infinity,
});

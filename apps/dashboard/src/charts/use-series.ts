import type { Job, MetricCurve } from '@shiftwork/protocol';
import { useQueries, type UseQueryResult } from '@tanstack/react-query';
import { useMemo } from 'react';
import { nameOf, shortId } from '../parts/format';
import { curvesQuery } from '../server/queries';
import type { Series } from './curve';

function combine(results: UseQueryResult<MetricCurve[]>[]) {
  return {
    curves: results.map(({ data }) => data ?? []),
    error: results.find(({ error }) => error)?.error ?? null,
    isPending: results.some(({ isPending }) => isPending),
  };
}

/** The curves of some jobs, with a colour for each job. `prefixOf` keeps their keys apart. */
export function useSeries(jobs: Job[], prefixOf: (job: Job) => string = () => '') {
  const { curves, error, isPending } = useQueries({ queries: jobs.map(curvesQuery), combine });
  const names = jobs.map((job) => ({
    label: jobs.length > 1 ? `${nameOf(job)} ${shortId(job.id)}` : '',
    prefix: prefixOf(job),
  }));
  // A job's progress changes more often than its curves, and should not draw them again.
  const namesKey = JSON.stringify(names);
  const series = useMemo<Series[]>(
    () =>
      names.flatMap(({ label, prefix }, colour) =>
        (curves[colour] ?? []).map((curve) => {
          return { label, colour, curve: { ...curve, key: prefix + curve.key } };
        }),
      ),
    [curves, namesKey],
  );
  return { series, error, isPending };
}

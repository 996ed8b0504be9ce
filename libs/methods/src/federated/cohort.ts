import type { Surroundings } from '@shiftwork/kit';
import { count, either, range } from '@shiftwork/protocol';
import { z } from 'zod';

const isWord = (value: unknown) => typeof value === 'string' && /^[a-z]/i.test(value);

export const cohortSchema = either(isWord, z.literal('all'), count).describe(
  'How many clients take part in a round, or "all".',
);

/** The indices of a round's clients, in ascending order so that sums do not depend on the draw's. */
export function drawCohort(
  job: Surroundings,
  size: number | 'all',
  clients: number,
  round: number,
) {
  if (size === 'all' || size >= clients) {
    return range(clients);
  }
  const drawn = job.random('cohort', round).sampleIndices(clients, size);
  return drawn.sort((first, second) => first - second);
}

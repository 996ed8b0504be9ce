import type { Surroundings } from '@shiftwork/kit';
import { count, either, InputError, range } from '@shiftwork/protocol';
import { z } from 'zod';

export const LARGEST_COHORT = 1_000_000;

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
  if (Math.min(size === 'all' ? clients : size, clients) > LARGEST_COHORT) {
    const fault = `A round may have at most ${LARGEST_COHORT} clients, and there are ${clients}`;
    throw new InputError(`${fault}. Set params.cohort to a smaller number.`);
  }
  if (size === 'all' || size >= clients) {
    return range(clients);
  }
  const drawn = job.random('cohort', round).sampleIndices(clients, size);
  return drawn.sort((first, second) => first - second);
}
